package detector

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// replayed returns an entry with those of some changes that are of its slot.
func replayed(e entry, of slot, changes []byte) entry {
	for len(changes) > 0 {
		s, c, rest := cutChange(changes)
		if s == of {
			c.apply(&e)
		}
		changes = rest
	}
	return e
}

func TestReplayingTheChangesOfEachRecordGivesItsEntry(t *testing.T) {
	const largestDevice, largestSIM = ident.Device(99999999999998), ident.SIM(1_999999999999998)
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		for seed := range uint64(5 * histories) {
			records, arrived := untidyHistory(seed)
			if seed%4 == 0 {
				records = arrived
			}
			b.table.reserve(1 + maxOverflowRows)
			s, e := b.table.findOrAdd(records[0].Number, 0)
			b.table.open.reset(b.table.used, lineCounts{}) // Rows that are new in a batch have no changes.
			for i, a := range records {
				if a.Device == phoneA {
					a.Device = largestDevice
				}
				if a.SIM == sim1 {
					a.SIM = largestSIM
				}
				before, from := *e, len(b.table.open.changes)
				b.applyOne(tx, &a, 0)
				if got := replayed(before, s, b.table.open.changes[from:]); got != *e {
					t.Fatalf("the replay gives %v, not %v, after %v", got, *e, records[:i+1])
				}
			}
		}
	}))
}

func TestRecordsOfOnePhoneAndSIMCostTheJournalFewBytesWhicheverFieldsTheyHave(t *testing.T) {
	const lines, rounds = 1000, 10
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	random := rand.New(rand.NewPCG(1, 1))
	journaled := 0
	for round := range 1 + rounds {
		var records []ident.Attach
		for n := range ident.Number(lines) {
			records = append(records, on(number+n, withSomeFields(random, seen(round, phoneA, sim1))))
		}
		require.NoError(t, d.Record(records, func(*store.Tx) { journaled += len(d.table.open.changes) }))
	}
	require.InDelta(t, 14, float64(journaled)/(lines*rounds), 2)
}
