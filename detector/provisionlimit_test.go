package detector

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

func TestADisplacedSIMThatIsPutBackIsASwapHoweverMuchProvisioningCameBetween(t *testing.T) {
	records := []ident.Attach{listed(0, sim1), seen(1, phoneB, sim2)}
	for h := range 3 * maxProvisions {
		records = append(records, listed(2+h, sim1))
	}
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.Record(append(records, provided(300, ident.ReplaceSIM, sim1)), nil))
	require.Equal(t, swapAt(300), latest(d, number)[SIM])
	steps, err := d.History(number)
	require.NoError(t, err)
	require.LessOrEqual(t, len(steps), maxProvisions+1)
}

func TestBaselinesThatKeepChangingASIMAreSwapsPastTheLimit(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.Record([]ident.Attach{seen(0, phoneA, sim1)}, nil))
	for day := 1; day < 3*maxProvisions; day++ {
		require.NoError(t, d.Record([]ident.Attach{listed(24*day, sim1+ident.SIM(day%2))}, nil))
		require.Equal(t, swapAt(24*day), latest(d, number)[SIM])
	}
}

func TestNightlyBaselinesPastTheLimitMakeUpNoSwap(t *testing.T) {
	for nights := maxProvisions - 2; nights < maxProvisions+20; nights++ {
		records := []ident.Attach{listed(0, sim1), seen(1, phoneA, sim1)}
		for night := 1; night < nights; night++ {
			records = append(records, listed(24*night, sim1))
		}
		d := open(t, t.TempDir(), Config{SIMOverlap: week})
		require.NoError(t, d.Record(append(records, provided(24*nights, ident.ReplaceSIM, sim2)), nil))
		require.Equal(t, []ident.Millis{hour(24 * nights)}, swapsAfter(t, d, SIM, 0))
		require.Empty(t, swapsAfter(t, d, Device, 0))
	}
}

func TestAChangeOfPhoneKeepsItsDateWhenAnotherSIMComesAndGoesPastTheLimit(t *testing.T) {
	const sim3 = sim1 + 2
	records := []ident.Attach{seen(0, phoneA, sim2), seen(1, phoneB, sim1), provided(2, ident.AddSIM, sim2)}
	for h := 3; h < 3*maxProvisions; h++ {
		if h == 3*maxProvisions/4 {
			records = append(records, seen(h, phoneA, sim2))
		}
		records = append(records, provided(h, []ident.SIMEvent{ident.RemoveSIM, ident.AddSIM}[h%2], sim3))
	}
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.Record(records, nil))
	require.Equal(t, swapAt(3*maxProvisions/4), latest(d, number)[Device])
}

// A line gets one record more often than it can keep it. Its twin gets that record once, and must give the same answers.
func TestProvisioningThatIsRepeatedPastTheLimitChangesNoAnswer(t *testing.T) {
	count := sparseHistories(2)
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		for seed := range count {
			random := rand.New(rand.NewPCG(seed, 6))
			records := sparseOfAllKinds(2*seed, random)
			for i, a := range records {
				require.Equal(t, b.changesAfter(tx, on(a.Number+1, a)), b.changesAfter(tx, a), "seed %d, after %v", seed, records[:i+1])
				if random.IntN(3) > 0 {
					continue
				}
				repeated := ident.Attach{Number: a.Number, Event: ident.RemoveSIM, SIM: sim1 + 50, Time: a.Time + 1}
				b.changesAfter(tx, on(a.Number+1, repeated))
				for range maxProvisions {
					b.changesAfter(tx, repeated)
					repeated.Time++
				}
			}
		}
	}))
}

func TestTheRecordThatTookASIMOffIsNotDroppedAsARepeat(t *testing.T) {
	for _, takeOff := range []ident.Attach{provided(3, ident.RemoveSIM, sim2), provided(3, ident.ReplaceSIM, sim1)} {
		for _, late := range []ident.Attach{provided(900, ident.AddSIM, sim2), seen(900, watch, sim2)} {
			repeat := takeOff
			repeat.Time = hour(901)
			records := []ident.Attach{provided(0, ident.ReplaceSIM, sim1), provided(1, ident.AddSIM, sim2), seen(2, watch, sim2), takeOff, repeat}
			for h := range maxProvisions {
				records = append(records, provided(902+h, ident.AddSIM, sim1))
			}
			d := open(t, t.TempDir(), Config{SIMOverlap: week})
			require.NoError(t, d.Record(append(records, late), nil))
			require.GreaterOrEqual(t, latest(d, number)[SIM].At, hour(900), "%v, then %v", takeOff, late)
		}
	}
}

// churn returns more provisioning than a line can keep, from an hour on. No record repeats another, and none changes the line.
func churn(from int) (records []ident.Attach) {
	for i := range maxProvisions + 1 {
		records = append(records, provided(from+i, ident.RemoveSIM, sim1+ident.SIM(100+i)))
	}
	return records
}

func TestWhatProvisioningDidAmongTheAttachesOutlastsTheLimit(t *testing.T) {
	type records = []ident.Attach
	for name, c := range map[string]struct {
		before records
		last   ident.Attach
		kind   Kind
	}{
		"a SIM has displaced the provisioned one": {
			records{provided(1, ident.ReplaceSIM, sim1), seen(2, phoneB, sim2)}, provided(100, ident.ReplaceSIM, sim1), SIM,
		},
		"a SIM that was put back has shown no phone since": {
			records{seen(1, phoneA, sim1), provided(2, ident.ReplaceSIM, sim2), seen(3, phoneB, sim2), provided(4, ident.AddSIM, sim1)},
			seen(100, phoneA, sim1), Device,
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := open(t, t.TempDir(), Config{SIMOverlap: week})
			require.NoError(t, d.Record(slices.Concat(c.before, churn(10), records{c.last}), nil))
			require.Equal(t, swapAt(100), latest(d, number)[c.kind])
			steps, err := d.History(number)
			require.NoError(t, err)
			require.Less(t, len(steps), maxProvisions)
			require.False(t, slices.ContainsFunc(steps, func(s Step) bool { return s.Event == thinned }))
		})
	}
}

// withoutLimits returns the latest changes of a line that has kept all of its records, which are in time order.
func withoutLimits(records []ident.Attach) [len(kinds)]Change {
	r := rules{overlap: ident.Millis(week.Milliseconds())}
	var l line
	for i := range records {
		if a := &records[i]; a.Event != 0 {
			r.provisions = append(r.provisions, provisionOf(a))
		} else {
			l = append(l, sightingOf(a))
		}
	}
	r.judge(l)
	return r.changes(l, [len(kinds)]Change{})
}

// aroundChurn makes up the attaches and provisioning of three SIMs, with churn after the first eight.
func aroundChurn(random *rand.Rand) (records []ident.Attach) {
	events := []ident.SIMEvent{ident.ReplaceSIM, ident.AddSIM, ident.AddSIM, ident.RemoveSIM, ident.TerminateLine}
	h := 0
	for i := range 13 {
		if i == 8 {
			records = append(records, churn(h+1)...)
			h += maxProvisions + 1
		}
		h += 1 + []int{0, 0, 50, 200}[random.IntN(4)]
		a := provided(h, events[random.IntN(len(events))], sim1+ident.SIM(random.IntN(3)))
		if random.IntN(2) == 0 {
			a = withSomeFields(random, seen(h, phoneA+ident.Device(random.IntN(2)), a.SIM))
		}
		records = append(records, a)
	}
	return records
}

func TestProvisioningPastTheLimitHidesNoLaterSwap(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		for seed := range uint64(histories) {
			records := aroundChurn(rand.New(rand.NewPCG(seed, 8)))
			lastPhone, isBack := ident.Device(0), map[ident.SIM]bool{}
			for i, a := range records {
				got, want := b.changesAfter(tx, on(number+ident.Number(seed), a)), withoutLimits(records[:i+1])
				if want[SIM].At == a.Time {
					require.Equal(t, want[SIM], got[SIM], "seed %d", seed)
					isBack[a.SIM] = true
				}
				// A SIM that comes back in the phone seen last is no device swap, though the rules may allow for one.
				if want[Device].At == a.Time && (!isBack[a.SIM] || a.Device != lastPhone) {
					require.Equal(t, want[Device], got[Device], "seed %d", seed)
				}
				if a.Device != 0 {
					lastPhone, isBack[a.SIM] = a.Device, false
				}
			}
		}
	}))
}

func TestLateProvisioningFromATimeThatWasDroppedRaisesADoubt(t *testing.T) {
	const cut = 8 + maxProvisions/2 // The hour up to which provisioning is dropped.
	type records = []ident.Attach
	replacement, removal := provided(5, ident.ReplaceSIM, sim2), provided(5, ident.RemoveSIM, sim1)
	for name, c := range map[string]struct {
		records records // They follow the cut.
		doubts  [2]int
	}{
		"it may have been a swap":                {records{arriving(200, replacement)}, [2]int{SIM: cut}},
		"or have been undone by one":             {records{arriving(200, removal)}, [2]int{SIM: cut}},
		"an attach since then may have been one": {records{seen(100, phoneA, sim1), arriving(200, removal)}, [2]int{SIM: 100}},
		"none if a later swap makes it harmless": {records{provided(100, ident.ReplaceSIM, sim1+2), arriving(200, replacement)}, [2]int{}},
		"none for a row of a file":               {records{replacement}, [2]int{}},
	} {
		t.Run(name, func(t *testing.T) {
			d := open(t, t.TempDir(), Config{SIMOverlap: week})
			start := records{provided(1, ident.ReplaceSIM, sim2), provided(3, ident.ReplaceSIM, sim1)}
			require.NoError(t, d.Record(slices.Concat(start, churn(10), c.records), nil))
			require.Equal(t, c.doubts, doubtHours(t, d))
		})
	}
}

func TestLateProvisioningFromATimeThatWasDroppedHidesNoSwap(t *testing.T) {
	events := []ident.SIMEvent{ident.ReplaceSIM, ident.AddSIM, ident.RemoveSIM, ident.TerminateLine}
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		for seed := range uint64(histories) {
			random := rand.New(rand.NewPCG(seed, 7))
			anySIM := func() ident.SIM { return sim1 + ident.SIM(random.IntN(3)) }
			anyEventAt := func(h int) ident.Attach { return provided(h, events[random.IntN(len(events))], anySIM()) }
			var records []ident.Attach
			for _, h := range []int{2, 4, 6, 100, 102} {
				if random.IntN(3) == 0 {
					records = append(records, seen(h, phoneA+ident.Device(random.IntN(2)), anySIM()))
				} else {
					records = append(records, anyEventAt(h))
				}
			}
			place := random.IntN(4)
			late := arriving(200, anyEventAt(2*place+1))

			line, want := number+ident.Number(seed), withoutLimits(slices.Insert(slices.Clone(records), place, late))
			var got [len(kinds)]Change
			for _, a := range slices.Concat(records[:3], churn(10), records[3:], []ident.Attach{late}) {
				got = b.changesAfter(tx, on(line, a))
			}
			s, _ := b.table.find(line)
			for _, doubt := range readDoubts(tx, b.table.entry(s)) {
				got[doubt.Kind].At = max(got[doubt.Kind].At, doubt.At)
			}
			for _, kind := range kinds {
				require.GreaterOrEqual(t, got[kind].At, want[kind].At, "seed %d, %v", seed, kind)
			}
		}
	}))
}
