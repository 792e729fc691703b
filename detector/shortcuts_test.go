package detector

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

func TestTheShortcutForAFirstRecordDoesWhatTheRulesDo(t *testing.T) {
	for _, a := range []ident.Attach{seen(1, phoneA, sim1), seen(1, phoneA, 0), seen(1, 0, sim1), dated(1, 0, sim2)} {
		d := open(t, t.TempDir(), Config{SIMOverlap: week})
		require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
			b.table.reserve(1)
			s, e := b.table.findOrAdd(a.Number, 0)
			require.True(t, b.applyFirst(s, e, &a))
			entry, swaps := *e, b.swaps
			b.table.rollBack()
			b.swaps = nil
			b.applyRules(tx, s, &a)
			require.Equal(t, *e, entry)
			require.Equal(t, b.swaps, swaps)
		}))
	}
}

func TestTheShortcutsForARunDoWhatTheRulesDo(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	taken, firsts, count := 0, 0, uint64(10*histories)
	if testing.Short() {
		count = histories
	}
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		for seed := range count {
			inOrder, records := untidyHistory(seed)
			isInOrder := seed%4 < 2
			if isInOrder {
				records = inOrder
			}
			b.table.reserve(1)
			s, e := b.table.findOrAdd(records[0].Number, 0)
			for i := range records {
				a, before := &records[i], *e
				if swaps := len(b.swaps); b.applyFirstOfKind(s, e, a) {
					firsts++
					short, changes, announced := slices.Clone(b.load(tx, s)), e.changes(), b.swaps[swaps]
					*e, b.swaps = before, b.swaps[:swaps]
					b.applyRules(tx, s, a)
					require.Equal(t, b.load(tx, s), short, "%v", records[:i+1])
					require.Equal(t, e.changes(), changes, "%v", records[:i+1])
					require.Equal(t, []Swap{announced}, b.swaps[swaps:], "%v", records[:i+1])
					continue
				}
				if !b.applyToRun(s, e, a) {
					b.applyRules(tx, s, a)
					continue
				}
				taken++
				short, swaps := slices.Clone(b.load(tx, s)), len(b.swaps)
				*e = before
				b.applyRules(tx, s, a)
				require.Equal(t, before.changes(), e.changes(), "%v", records[:i+1])
				require.Len(t, b.swaps, swaps)
				if isInOrder && before.isWhole() { // Otherwise the rules may prune a sighting that the shortcut keeps.
					require.Equal(t, b.load(tx, s), short, "%v", records[:i+1])
				}
			}
		}
	}))
	require.Greater(t, taken, int(count/10))
	require.Greater(t, firsts, int(count/50))
}

func TestSwapsAfterAnyTimeAreThoseOfTheHistory(t *testing.T) {
	eachHistory(t, false, func(d *Detector, records []ident.Attach, _ *rand.Rand) {
		require.NoError(t, d.Record(records, nil))
		steps, err := d.History(records[0].Number)
		require.NoError(t, err)
		for _, kind := range kinds {
			for _, from := range records {
				var want []ident.Millis
				for _, step := range steps {
					if step.Reasons[kind].Swap() && step.At > from.Time {
						want = append(want, step.At)
					}
				}
				got, err := d.SwapsAfter(from.Number, kind, from.Time)
				require.NoError(t, err)
				require.Equal(t, want, got, "%v after %v in %v", kind, from.Time, records)
			}
		}
	})
}

func TestLinesWithTheSameHashAreKeptApart(t *testing.T) {
	d := open(t, t.TempDir(), Config{})
	d.table.seed = 1
	one, twin := seen(1, phoneA, sim1), seen(2, phoneB, sim2)
	random := rand.New(rand.NewPCG(1, 1))
	for byHash := map[uint64]ident.Number{}; ; {
		twin.Number = number + ident.Number(random.Uint64N(1e12))
		if one.Number = byHash[d.table.hash(twin.Number)]; one.Number != 0 && one.Number != twin.Number {
			break
		}
		byHash[d.table.hash(twin.Number)] = twin.Number
	}
	for _, a := range []ident.Attach{one, twin, twin, one} {
		require.NoError(t, d.Record([]ident.Attach{a}, nil))
	}
	require.Equal(t, [2]Change{swapAt(1), swapAt(1)}, latest(d, one.Number))
	require.Equal(t, [2]Change{swapAt(2), swapAt(2)}, latest(d, twin.Number))
}

func TestPruningALineWithoutLateSightingsChangesNoVerdict(t *testing.T) {
	r := rules{overlap: ident.Millis(week.Milliseconds())}
	for seed := range uint64(10 * histories) {
		records, arrived := untidyHistory(seed)
		if seed%4 < 2 {
			records = arrived
		}
		var l line
		var changes [len(kinds)]Change
		for i := range records {
			l, _ = l.add(sightingOf(&records[i]))
			before := changes
			l, changes = r.pruneWithChanges(l, before)
			r.judge(l)
			if want := r.changes(l, before); want != changes {
				t.Fatalf("%v before pruning and %v after, in %v", changes, want, records[:i+1])
			}
		}
	}
}
