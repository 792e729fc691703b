package detector

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

func provided(h int, event ident.SIMEvent, sim ident.SIM) ident.Attach {
	return ident.Attach{Number: number, SIM: sim, Time: hour(h), Event: event}
}

func listed(h int, sim ident.SIM) ident.Attach {
	return inImport(h, as(ident.Baseline, provided(h, ident.ListSIM, sim)))
}

// inEachFeedOrder yields the records in time order, with all provisioning first, and with all of it last.
func inEachFeedOrder(records []ident.Attach) [][]ident.Attach {
	sims := slices.DeleteFunc(slices.Clone(records), func(a ident.Attach) bool { return a.Event == 0 })
	attaches := slices.DeleteFunc(slices.Clone(records), func(a ident.Attach) bool { return a.Event != 0 })
	return [][]ident.Attach{records, slices.Concat(sims, attaches), slices.Concat(attaches, sims)}
}

func TestProvisioningSaysWhichSIMsAreLive(t *testing.T) {
	type records = []ident.Attach
	stolen := records{provided(10, ident.ReplaceSIM, sim2), seen(11, phoneB, sim2)}
	for name, c := range map[string]struct {
		records    records // They follow a baseline of sim1 at hour 0, and phoneA with it at hour 1.
		want       [2]Change
		terminated bool
	}{
		"a baseline is no swap, nor is its first attach": {want: [2]Change{{At: hour(1)}, {At: hour(0)}}},
		"a SIM is a swap before it attaches":             {records: stolen[:1], want: [2]Change{{At: hour(1)}, swapAt(10)}},
		"and not again when it does":                     {records: stolen, want: [2]Change{swapAt(11), swapAt(10)}},
		"nor when provisioning is dated after that":      {records: records{seen(9, phoneB, sim2), stolen[0]}, want: [2]Change{swapAt(9), swapAt(9)}},
		"the original SIM is put back": {
			records: append(stolen[:2:2], provided(20, ident.ReplaceSIM, sim1), seen(21, phoneA, sim1), seen(22, phoneA, sim1), seen(23, phoneA, sim1)),
			want:    [2]Change{swapAt(21), swapAt(20)},
		},
		"or comes back without provisioning": {records: append(stolen[:2:2], seen(21, phoneA, sim1), seen(22, phoneA, sim1)), want: [2]Change{swapAt(21), swapAt(21)}},
		"a watch returns after nine days": {
			records: records{provided(2, ident.AddSIM, sim2), seen(3, watch, sim2), seen(100, phoneA, sim1), seen(219, watch, sim2)},
			want:    [2]Change{swapAt(3), swapAt(2)},
		},
		"a line ends": {records: records{provided(5, ident.TerminateLine, 0)}, want: [2]Change{{At: hour(1)}, {At: hour(0)}}, terminated: true},
		"and gets its SIM again": {
			records: records{provided(5, ident.TerminateLine, 0), provided(6, ident.AddSIM, sim1)}, want: [2]Change{{At: hour(1)}, swapAt(6)},
		},
		"a baseline has two SIMs":      {records: records{listed(0, sim2), seen(900, watch, sim2)}, want: [2]Change{{At: hour(900)}, {At: hour(0)}}},
		"a later baseline has another": {records: records{listed(5, sim2)}, want: [2]Change{{At: hour(1)}, swapAt(5)}},
		"or another beside it":         {records: records{listed(100, sim1), listed(100, sim2)}, want: [2]Change{{At: hour(1)}, swapAt(100)}},
		"a watch is added again after one baseline has lacked it": {
			records: records{listed(0, sim2), listed(100, sim1), provided(900, ident.AddSIM, sim2)}, want: [2]Change{{At: hour(1)}, swapAt(900)},
		},
		"or while a baseline that has it is being read": {
			records: records{listed(0, sim2), listed(100, sim1), provided(101, ident.AddSIM, sim2), inImport(100, listed(102, sim2))},
			want:    [2]Change{{At: hour(1)}, {At: hour(0)}},
		},
		"a watch is added again just after the second baseline that lacks it": {
			records: records{listed(0, sim2), listed(100, sim1), listed(124, sim1), provided(125, ident.AddSIM, sim2)},
			want:    [2]Change{{At: hour(1)}, swapAt(125)},
		},
		"a later baseline has a SIM that was taken off": {
			records: records{provided(3, ident.AddSIM, sim2), provided(4, ident.RemoveSIM, sim1), listed(40, sim1)}, want: [2]Change{{At: hour(1)}, swapAt(40)},
		},
		"a baseline within a day of a swap still has the old SIM": {
			records: append(stolen[:2:2], listed(15, sim1), seen(16, phoneB, sim2)), want: [2]Change{swapAt(11), swapAt(10)},
		},
		"an outdated baseline puts no SIM back": {
			records: records{provided(4, ident.RemoveSIM, sim1), listed(5, sim1), provided(900, ident.AddSIM, sim1)}, want: [2]Change{{At: hour(1)}, swapAt(900)},
		},
		"a SIM attaches before a baseline has it in place of the old one": {
			records: records{seen(9, phoneB, sim2), listed(24, sim2), seen(30, phoneA, sim1)}, want: [2]Change{swapAt(30), swapAt(30)},
		},
		"a watch attaches before a baseline has both SIMs": {
			records: records{seen(9, watch, sim2), listed(24, sim2), listed(24, sim1), seen(900, phoneA, sim1)}, want: [2]Change{swapAt(9), swapAt(9)},
		},
		"a watch that one baseline lacks stays": {
			records: records{listed(0, sim2), listed(100, sim1), seen(101, 0, sim2)}, want: [2]Change{{At: hour(1)}, {At: hour(0)}},
		},
		"a watch that two baselines lack is off the line": {
			records: records{listed(0, sim2), listed(100, sim1), listed(124, sim1), seen(125, 0, sim2)}, want: [2]Change{{At: hour(1)}, swapAt(125)},
		},
		"the nightly baselines come as a file for each SIM": {
			records: records{listed(0, sim2), listed(24, sim1), listed(25, sim2), listed(48, sim1), listed(49, sim2), listed(72, sim1), seen(72, 0, sim2)},
			want:    [2]Change{{At: hour(1)}, {At: hour(0)}},
		},
		"a backlog precedes a baseline": {records: records{seen(-5, phoneA, sim1)}, want: [2]Change{{At: hour(-5)}, {At: hour(-5)}}},
	} {
		for i, order := range inEachFeedOrder(append(records{listed(0, sim1), seen(1, phoneA, sim1)}, c.records...)) {
			d := open(t, t.TempDir(), Config{SIMOverlap: week})
			require.NoError(t, d.Record(order, nil))
			require.Equal(t, c.want, latest(reopen(t, d), number), "%s, in order %d", name, i)
			found, err := d.Look(number, SIM, nil)
			require.NoError(t, err)
			require.Equal(t, c.terminated, found.Terminated, name)
		}
	}
}

// provisionedHistory makes up a line's records of both feeds, in time order, and its latest changes by the
// documented rules.
func provisionedHistory(random *rand.Rand, n ident.Number) (records []ident.Attach, want [2]Change) {
	at := epoch
	onLine := map[ident.SIM]ident.Device{} // With the device that each has shown since it was put on.
	phoneOf := map[ident.SIM]ident.Device{}
	var lastDevice ident.Device
	for range 1 + random.IntN(14) {
		at = at.Add(time.Duration(1+random.IntN(1+random.IntN(300))) * time.Hour)
		a := ident.Attach{Number: n, Time: at, SIM: sim1 + ident.SIM(random.IntN(3))}
		shown, isOn := onLine[a.SIM]
		switch roll := random.IntN(12); {
		case !isOn:
			a.Event = ident.AddSIM
			if roll < 9 {
				a.Event = ident.ReplaceSIM
				clear(onLine)
			}
			onLine[a.SIM], want[SIM] = 0, Change{at, true}
		case roll == 0:
			a.Event = ident.RemoveSIM
			delete(onLine, a.SIM)
		case roll == 1:
			a.Event, a.SIM = ident.TerminateLine, 0
			clear(onLine)
		default:
			if phoneOf[a.SIM] == 0 || roll == 2 {
				phoneOf[a.SIM] = phoneA + ident.Device(random.IntN(3))
			}
			a.Device = phoneOf[a.SIM]
			if a.Device != cmp.Or(shown, lastDevice) {
				want[Device] = Change{at, true}
			}
			onLine[a.SIM], lastDevice = a.Device, a.Device
		}
		records = append(records, a)
	}
	return records, want
}

func TestTheResultDoesNotDependOnWhichFeedIsReadFirst(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	var all []ident.Attach
	wanted := map[ident.Number][2]Change{}
	for seed := range uint64(5000) {
		for order := range 3 {
			n := number + ident.Number(len(wanted))
			records, want := provisionedHistory(rand.New(rand.NewPCG(seed, 2)), n)
			all, wanted[n] = append(all, inEachFeedOrder(records)[order]...), want
		}
	}
	require.NoError(t, d.Record(all, nil))
	for n, want := range wanted {
		if got := latest(d, n); got != want {
			t.Fatalf("%v, not %v, after %v", got, want, slices.DeleteFunc(all, func(a ident.Attach) bool { return a.Number != n }))
		}
	}
}

func TestProvisioningIsBoundedPurgedAndErased(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week, Monitored: 100 * time.Hour})
	for h := range 200 {
		require.NoError(t, d.Record([]ident.Attach{provided(h, ident.ReplaceSIM, sim1+ident.SIM(h))}, nil))
	}
	steps, err := d.History(number)
	require.NoError(t, err)
	require.LessOrEqual(t, len(steps), maxProvisions)
	require.Equal(t, swapAt(199), latest(d, number)[SIM])

	require.NoError(t, d.purge(t.Context(), hour(400)))
	require.NoError(t, d.Record([]ident.Attach{seen(401, 0, sim1+199)}, nil))
	steps, err = d.History(number)
	require.NoError(t, err)
	require.Len(t, steps, 2)
	require.Equal(t, Change{At: hour(300) - 1}, latest(d, number)[SIM])

	require.NoError(t, d.Erase(number, hour(401)))
	require.Zero(t, d.Stats().Lines)
	require.NoError(t, d.db.View(func(tx *store.Tx) error {
		require.Empty(t, store.Bucket(provisioning).Keys(tx, nil))
		return nil
	}))
}

func on(n ident.Number, a ident.Attach) ident.Attach {
	a.Number = n
	return a
}

func TestAnAttachWithoutANumberGoesToTheLinesThatHaveItsSIM(t *testing.T) {
	const second = number + 1
	type records = []ident.Attach
	newPhone := on(0, seen(10, phoneB, sim1))
	for name, c := range map[string]struct {
		records records
		want    [2]bool // Whether the first and the second line have the new phone.
	}{
		"by an earlier record":       {records{seen(1, phoneA, sim1), newPhone}, [2]bool{true, false}},
		"by a baseline":              {records{baseline(1, phoneA, sim1), newPhone}, [2]bool{true, false}},
		"by provisioning that waits": {records{newPhone, provided(1, ident.ReplaceSIM, sim1)}, [2]bool{true, false}},
		"two numbers":                {records{seen(1, phoneA, sim1), on(second, seen(2, phoneA, sim1)), newPhone}, [2]bool{true, true}},
		"moved by provisioning":      {records{seen(1, phoneA, sim1), on(second, provided(5, ident.ReplaceSIM, sim1)), newPhone}, [2]bool{false, true}},
		"but only afterwards":        {records{seen(1, phoneA, sim1), on(second, provided(11, ident.ReplaceSIM, sim1)), newPhone}, [2]bool{true, false}},
		"moved by attaches":          {records{seen(1, phoneA, sim1), seen(2, phoneA, sim2), on(second, seen(3, phoneA, sim1)), newPhone}, [2]bool{false, true}},
		"taken off its line":         {records{seen(1, phoneA, sim1), provided(5, ident.RemoveSIM, sim1), newPhone}, [2]bool{true, false}},
		"and put on another, which is read late": {
			records{seen(1, phoneA, sim1), provided(5, ident.RemoveSIM, sim1), newPhone, on(second, provided(6, ident.AddSIM, sim1))}, [2]bool{true, true},
		},
	} {
		d := open(t, t.TempDir(), Config{SIMOverlap: week, SIMWait: time.Hour})
		for _, a := range c.records {
			require.NoError(t, d.Record(records{a}, nil))
			d = reopen(t, d)
		}
		require.Equal(t, c.want, [2]bool{latest(d, number)[Device] == swapAt(10), latest(d, second)[Device] == swapAt(10)}, name)
	}
}

func TestWhatWaitsIsBoundedGivenUpInTimeAndErased(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week, SIMWait: time.Hour})
	counts := func() [2]int64 { return [2]int64{d.Stats().WaitingSIMs, d.Stats().GivenUp} }
	records := []ident.Attach{seen(1, phoneA, sim1), provided(2, ident.RemoveSIM, sim1), on(0, seen(3, phoneB, sim1))}
	for h := range maxWaitingPerSIM + 1 {
		records = append(records, on(0, seen(h, phoneA+ident.Device(h), sim2)))
	}
	require.NoError(t, d.Record(records, nil))
	require.Equal(t, [2]int64{2, 1}, counts())
	require.NoError(t, d.Erase(number, hour(3)))
	require.NoError(t, d.expireWaiting(t.Context(), ident.Now().Add(-time.Minute)))
	require.Equal(t, [2]int64{1, 1}, counts())
	require.NoError(t, d.expireWaiting(t.Context(), ident.Now().Add(time.Minute)))
	require.Equal(t, [2]int64{0, maxWaitingPerSIM + 1}, counts())
}
