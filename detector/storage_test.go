package detector

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

func reopen(t *testing.T, d *Detector) *Detector {
	again, err := Open(d.db, d.config)
	require.NoError(t, err)
	return again
}

// spoil makes the transaction fail.
func spoil(tx *store.Tx) { store.Bucket("any").Put(tx, nil, nil) }

func traffic(random *rand.Rand, round, lines, count int) (records []ident.Attach) {
	for range count {
		a := seen(round, phoneA, sim1)
		a.Number += ident.Number(random.IntN(lines))
		if random.IntN(100) == 0 {
			a.Device = phoneB
		}
		if a.Number%4 == 0 && random.IntN(2) == 0 {
			a.Device, a.SIM = watch, sim2
		}
		a.Time += ident.Millis(len(records))
		a = withSomeFields(random, a)
		records = append(records, a)
	}
	return records
}

// withSomeFields takes the IMEI off 30% of records, and the IMSI off 10%.
func withSomeFields(random *rand.Rand, a ident.Attach) ident.Attach {
	if roll := random.IntN(10); roll < 3 {
		a.Device = 0
	} else if roll == 3 {
		a.SIM = 0
	}
	return a
}

// requireSameLines compares what two detectors have of the first lines.
func requireSameLines(t *testing.T, want, got *Detector, lines ident.Number) {
	t.Helper()
	for n := number; n < number+lines; n++ {
		want, got := want.table.readRecent(n, nil), got.table.readRecent(n, nil)
		if (got.entry != want.entry || !slices.Equal(got.recent, want.recent)) && (!got.empty() || !want.empty()) {
			t.Fatalf("line %v is %v, and should be %v", n, got, want)
		}
	}
	require.Equal(t, want.Stats().Lines, got.Stats().Lines)
}

func TestTheFileAlwaysHoldsWhatMemoryHolds(t *testing.T) {
	const lines = 8000
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	random := rand.New(rand.NewPCG(1, 2))
	rounds := 60
	if testing.Short() {
		rounds = 12
	}
	for round := range rounds {
		records := traffic(random, round, lines, 1+random.IntN(6000))
		if round%7 == 3 {
			require.Error(t, d.Record(records, spoil))
			records = records[:1]
		}
		require.NoError(t, d.Record(records, nil))
		again := reopen(t, d)
		requireSameLines(t, d, again, lines)
		if round%5 == 0 {
			d = again
		}
	}
	journalBytes := 0
	require.NoError(t, d.db.View(func(tx *store.Tx) error {
		for _, segment := range segments.All(tx) {
			journalBytes += len(segment)
		}
		return nil
	}))
	require.Less(t, journalBytes, int(d.table.used)*entrySize, "the journal is checkpointed as it grows")
}

func TestReadersSeeOnlyWhatIsDurable(t *testing.T) {
	d := open(t, t.TempDir(), Config{})
	require.NoError(t, d.Record([]ident.Attach{seen(1, phoneA, sim1)}, nil))
	newcomer := seen(2, phoneA, sim1)
	newcomer.Number++
	unchanged := func() {
		_, known := d.Latest(newcomer.Number, Device)
		require.False(t, known)
		require.Equal(t, swapAt(1), latest(d, number)[Device])
	}
	records := []ident.Attach{seen(2, phoneB, sim1), newcomer}
	require.Error(t, d.Record(records, func(tx *store.Tx) { unchanged(); spoil(tx) }))
	unchanged()
	require.NoError(t, d.Record(records, func(*store.Tx) { unchanged() }))
	require.Equal(t, swapAt(2), latest(d, number)[Device])
	require.Equal(t, swapAt(2), latest(d, newcomer.Number)[Device])
}

func storedHistory(t *testing.T, d *Detector, n ident.Number) (l line) {
	e := d.table.read(n)
	require.NoError(t, d.db.View(func(tx *store.Tx) error { l = readLongHistory(tx, nil, &e); return nil }))
	return l
}

func TestARecordThatTellsNothingNewCostsNoPutWhicheverFieldsItHas(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	for seed := range uint64(60) {
		random, n := rand.New(rand.NewPCG(seed, 1)), number+ident.Number(seed)
		hasSwapped, hasWatch := seed%3 == 1, seed%3 == 2
		isNew := seed%6 == 4 // Its swap could be a watch.
		var records []ident.Attach
		for h := range 400 {
			a := withSomeFields(random, seen(h, phoneA, sim1))
			if hasSwapped && h < 10 {
				a = seen(h, phoneB, sim2)
			}
			if hasSwapped && !isNew && h == 0 {
				a.Time = a.Time.Add(-week)
			}
			if hasWatch { // Here a record without an IMSI could be news, since it goes to the SIM that was seen last.
				if a.SIM = sim1; random.IntN(3) == 0 {
					a.Device, a.SIM = a.Device/phoneA*watch, sim2
				}
			}
			a.Number = n
			records = append(records, a)
		}
		require.NoError(t, d.Record(records[:100], nil))
		stored := storedHistory(t, d, n)
		require.NoError(t, d.Record(records[100:], nil))
		require.Equal(t, stored, storedHistory(t, d, n), "seed %d", seed)
		require.True(t, hasWatch || isNew || hasSwapped == (stored != nil), "seed %d", seed)
		require.Equal(t, reference(records, week), latest(d, n))
	}
}

func TestTheWatchOfANewLineCostsNoPut(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	records := []ident.Attach{seen(1, phoneA, sim1), seen(2, 0, sim1), seen(3, 0, sim2), seen(4, watch, sim2), seen(5, phoneA, sim1)}
	require.NoError(t, d.Record(records, nil))
	require.Nil(t, storedHistory(t, d, number))
	require.Equal(t, reference(records, week), latest(reopen(t, d), number))
}

func TestReadersSeeOnlyDurableOverflowRows(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	turns := func(from, to int) (records []ident.Attach) {
		for h := from; h < to; h += 4 {
			records = append(records, seen(h, phoneA, sim1), seen(h+1, watch, sim2), seen(h+2, 0, sim1), seen(h+3, 0, sim2))
		}
		return records
	}
	require.NoError(t, d.Record(turns(0, 20), nil))
	before := d.table.readRecent(number, nil)
	require.True(t, before.has(overflowFlag))
	unchanged := func() { require.Equal(t, before, d.table.readRecent(number, nil)) }
	require.Error(t, d.Record(turns(20, 40), func(tx *store.Tx) { unchanged(); spoil(tx) }))
	unchanged()
	require.Equal(t, 1, reopen(t, d).Stats().Lines)

	require.Error(t, d.write(func(tx *store.Tx, b *batch) {
		b.dropOverflow(number)
		require.Subset(t, before.recent, d.table.readRecent(number, nil).recent)
		spoil(tx)
	}))
	unchanged()
}
