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

func daysAgo(days int, device ident.Device, sim ident.SIM) ident.Attach {
	a := seen(-24*days, device, sim)
	a.Arrived = hour(0)
	return a
}

// purgedBetween records some attaches, purges all but 30 days, and records some more.
func purgedBetween(t *testing.T, before, after []ident.Attach) *Detector {
	d := open(t, t.TempDir(), Config{SIMOverlap: week, Monitored: 30 * 24 * time.Hour})
	require.NoError(t, d.Record(before, nil))
	require.NoError(t, d.purge(t.Context(), hour(-1)))
	require.NoError(t, d.Record(after, nil))
	return d
}

func byTime(a, b ident.Attach) int { return cmp.Compare(a.Time, b.Time) }

func TestAPurgeKeepsWhatARecordOfTheMonitoredPeriodIsComparedWith(t *testing.T) {
	const sim3 = sim1 + 2
	for name, c := range map[string]struct{ before, after []ident.Attach }{
		"the phone of a SIM that has lapsed since": {
			[]ident.Attach{daysAgo(38, phoneA, sim1), daysAgo(31, phoneC, sim2), daysAgo(30, phoneA, sim1), daysAgo(25, phoneA, sim1)},
			[]ident.Attach{daysAgo(24, phoneA, sim2)},
		},
		"the phone of a SIM that comes back without one": {
			[]ident.Attach{daysAgo(35, phoneA, sim1), daysAgo(32, phoneA, sim1), daysAgo(30, phoneC, sim3)},
			[]ident.Attach{daysAgo(29, 0, sim1), daysAgo(27, 0, sim2), daysAgo(25, phoneC, sim1)},
		},
		"that a SIM had not been seen for a while": {
			[]ident.Attach{daysAgo(35, phoneA, sim1), daysAgo(25, phoneA, sim1), daysAgo(24, phoneA, sim1)},
			[]ident.Attach{daysAgo(26, phoneB, sim2)},
		},
	} {
		t.Run(name, func(t *testing.T) {
			got := latest(purgedBetween(t, c.before, c.after), number)
			for kind, want := range reference(slices.SortedFunc(slices.Values(slices.Concat(c.before, c.after)), byTime), week) {
				require.True(t, got[kind].Swapped && got[kind].At >= want.At, "the %v change is %v, not %v", Kind(kind), got[kind], want)
			}
		})
	}
}

func TestAPurgeKeepsWhatProvisioningAndBaselinesHaveSaid(t *testing.T) {
	type records = []ident.Attach
	ago := func(days int) int { return -24 * days }
	phoneAndWatch := records{
		provided(ago(60), ident.ReplaceSIM, sim1), daysAgo(59, phoneA, sim1), provided(ago(50), ident.AddSIM, sim2), daysAgo(49, watch, sim2),
		daysAgo(35, phoneA, sim1),
	}
	bothListed := records{baseline(ago(60), phoneA, sim1), baseline(ago(60), watch, sim2)}
	displaced := records{provided(ago(50), ident.ReplaceSIM, sim1), daysAgo(49, phoneA, sim1), daysAgo(40, phoneB, sim2)}
	for name, c := range map[string]struct {
		before, after records
		want          [2]bool
	}{
		"a quiet SIM moves":               {phoneAndWatch, records{daysAgo(0, phoneA, sim2)}, [2]bool{true, false}},
		"a quiet SIM stays":               {phoneAndWatch, records{daysAgo(0, watch, sim2)}, [2]bool{}},
		"a listed SIM moves":              {append(bothListed, daysAgo(35, phoneA, sim1)), records{daysAgo(0, phoneA, sim2)}, [2]bool{true, false}},
		"a listed SIM stays":              {bothListed, records{daysAgo(0, phoneA, sim1)}, [2]bool{}},
		"a displaced SIM is put back":     {displaced, records{provided(0, ident.ReplaceSIM, sim1)}, [2]bool{false, true}},
		"the SIM that displaced it stays": {displaced, records{daysAgo(0, phoneB, sim2)}, [2]bool{}},
		"a listed SIM shows its phone":    {records{baseline(ago(50), 0, sim1)}, records{daysAgo(0, phoneA, sim1)}, [2]bool{}},
		"a later baseline lacks the phone": {
			records{daysAgo(46, phoneA, sim1), daysAgo(36, 0, sim2)}, records{baseline(ago(2), 0, sim2), daysAgo(0, phoneC, sim2)}, [2]bool{true, false},
		},
	} {
		got := latest(purgedBetween(t, c.before, c.after), number)
		require.Equal(t, c.want, [2]bool{got[Device].Swapped, got[SIM].Swapped}, name)
	}
}

// sparseOfAllKinds is sparseHistory with some of its records turned into provisioning, and perhaps the first into a baseline.
func sparseOfAllKinds(seed uint64, random *rand.Rand) []ident.Attach {
	records := sparseHistory(seed, random)
	events := []ident.SIMEvent{ident.ReplaceSIM, ident.ReplaceSIM, ident.AddSIM, ident.AddSIM, ident.RemoveSIM, ident.TerminateLine}
	baselineRows, provisionedOneIn := random.IntN(3), 2+random.IntN(8)
	for i := range records {
		a := &records[i]
		if a.SIM != 0 && random.IntN(provisionedOneIn) == 0 {
			a.Event, a.Device = events[random.IntN(len(events))], 0
		}
		if i < baselineRows {
			a.Origin, a.Arrived = ident.Baseline, epoch
		}
		if a.Event != 0 && a.Origin == ident.Baseline {
			a.Event = ident.ListSIM
		}
	}
	return records
}

// changesAfter applies a record, and returns the latest changes of its line.
func (b *batch) changesAfter(tx *store.Tx, a ident.Attach) [2]Change {
	b.apply(tx, []ident.Attach{a})
	s, _ := b.table.find(a.Number)
	return b.table.entry(s).changes()
}

func TestAmongProvisioningAndBaselinesPurgesChangeNoLaterVerdict(t *testing.T) {
	count := sparseHistories(25)
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		for seed := range count {
			random := rand.New(rand.NewPCG(seed, 5))
			records := sparseOfAllKinds(2*seed, random)
			var horizon ident.Millis
			for i, a := range records {
				got := b.changesAfter(tx, a)
				want := b.changesAfter(tx, on(a.Number+1, a))
				s, _ := b.table.find(a.Number)
				for kind := range kinds {
					isRecent := func(c Change) bool { return c.Swapped && c.At >= horizon }
					if (isRecent(got[kind]) || isRecent(want[kind])) && got[kind] != want[kind] {
						t.Fatalf("seed %d: the %v change is %v, not %v, after %v", seed, Kind(kind), got[kind], want[kind], records[:i+1])
					}
				}
				if random.IntN(2) == 0 {
					horizon = max(horizon, a.Time.Add(time.Minute-time.Duration(random.IntN(300))*time.Hour))
					b.purge(tx, s, horizon)
				}
			}
		}
	}))
}

func TestAPurgeNeverMovesACutBack(t *testing.T) {
	d := purgedBetween(t, []ident.Attach{daysAgo(50, phoneB, sim2), daysAgo(36, phoneA, sim1), daysAgo(32, watch, sim2), daysAgo(2, watch, sim2)}, nil)
	before, err := d.History(number)
	require.NoError(t, err)
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		s, _ := b.table.find(number)
		b.purge(tx, s, hour(-24*34))
	}))
	after, err := d.History(number)
	require.NoError(t, err)
	require.Equal(t, before, after)
}

func TestALateSIMFromBeforeTheRecordsThatALineKeepsRaisesADoubt(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	for h := 1; h <= 2*maxSightings; h++ {
		require.NoError(t, d.Record([]ident.Attach{seen(h, phoneA+ident.Device(h%2), sim1)}, nil))
	}
	require.NoError(t, d.Record([]ident.Attach{arriving(200, seen(10, phoneA, sim2))}, nil))
	require.GreaterOrEqual(t, doubtHours(t, d)[SIM], 10)
}

func TestAPurgeDropsWhatALineHadLeftAnOverlapBeforeThePeriod(t *testing.T) {
	for name, gap := range map[string]int{"a line that is seen daily": 1, "one that is seldom seen": 58} {
		records := []ident.Attach{daysAgo(61, phoneA, sim1)}
		for days := 60; days > 0; days -= gap {
			records = append(records, daysAgo(days, phoneB, sim2))
		}
		steps, err := purgedBetween(t, records, nil).History(number)
		require.NoError(t, err)
		require.Len(t, steps, 2, name)
		require.Equal(t, phoneB, steps[0].Device, name)
		require.Greater(t, steps[0].At, hour(-24*38), "the date of the swap is gone from %s", name)
	}
}

func TestARecordFromBeforeTheCutHidesNoLaterSwap(t *testing.T) {
	stayed := []ident.Attach{daysAgo(50, phoneA, sim1), daysAgo(2, phoneA, sim1)}
	t.Run("a return that it suggests is in doubt until the next swap", func(t *testing.T) {
		d := purgedBetween(t, stayed, []ident.Attach{daysAgo(47, phoneC, sim1), daysAgo(1, phoneA, sim1)})
		require.Equal(t, [2]int{-48, 0}, doubtHours(t, d))
		require.NoError(t, d.Record([]ident.Attach{daysAgo(0, phoneB, sim1)}, nil))
		require.Zero(t, doubtHours(t, d))
	})
	t.Run("a repeat or a row of a file raises no doubt", func(t *testing.T) {
		require.Zero(t, doubtHours(t, purgedBetween(t, stayed, []ident.Attach{daysAgo(47, phoneA, sim1), dated(-24*60, phoneC, sim2)})))
	})
	t.Run("the last phone before the cut counts, and its swap stays forgotten", func(t *testing.T) {
		d := purgedBetween(t, []ident.Attach{daysAgo(50, phoneA, sim1), daysAgo(40, 0, sim1)}, []ident.Attach{daysAgo(47, phoneC, sim1)})
		require.False(t, latest(d, number)[Device].Swapped)
		require.NoError(t, d.Record([]ident.Attach{daysAgo(1, phoneA, sim1)}, nil))
		require.Equal(t, swapAt(-24), latest(d, number)[Device])
	})
}

func TestAfterPurgesNoRecordOfTheMonitoredPeriodDatesAChangeTooEarly(t *testing.T) {
	requireNoSwapHiddenByPurges(t, sparseHistory, 0)
}

func TestOnALineWithOneSIMEvenOlderRecordsLeaveNoSwapWithoutADoubt(t *testing.T) {
	requireNoSwapHiddenByPurges(t, func(seed uint64, random *rand.Rand) []ident.Attach {
		records := sparseHistory(seed, random)
		for i := range records {
			records[i].SIM = min(records[i].SIM, sim1)
		}
		return records
	}, 400)
}

// requireNoSwapHiddenByPurges records generated lines, with some records late and purges in between. A purge may pass the
// records that are still to come by so many hours.
func requireNoSwapHiddenByPurges(t *testing.T, generate func(uint64, *rand.Rand) []ident.Attach, passBy int) {
	count := sparseHistories(25)
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		for seed := range count {
			random := rand.New(rand.NewPCG(seed, 4))
			records := generate(seed, random)
			order := withLateArrivals(records, random)
			var s slot
			var horizon ident.Millis
			for i, a := range order {
				b.apply(tx, order[i:i+1])
				s, _ = b.table.find(a.Number)
				if i+1 < len(order) && random.IntN(2) == 0 {
					oldestToCome := slices.MinFunc(order[i+1:], byTime).Time
					offset := time.Duration(passBy-random.IntN(300+passBy))*time.Hour - time.Minute
					horizon = max(horizon, min(oldestToCome.Add(offset), a.Time.Add(-time.Minute)))
					b.purge(tx, s, horizon)
				}
			}
			e := b.table.entry(s)
			for kind, want := range reference(records, week) {
				got := e.change(Kind(kind))
				covers := func(doubt Doubt) bool { return doubt.Kind == Kind(kind) && doubt.At >= want.At }
				found := got.Swapped && got.At >= want.At || passBy > 0 && slices.ContainsFunc(readDoubts(tx, e), covers)
				if want.Swapped && want.At >= horizon && !found {
					t.Fatalf("seed %d: the %v change is %v, not %v, after %v", seed, Kind(kind), got, want, order)
				}
			}
		}
	}))
}

// withLateArrivals returns records as a live feed sends them, which holds back up to two.
func withLateArrivals(records []ident.Attach, random *rand.Rand) []ident.Attach {
	order := slices.Clone(records)
	for range random.IntN(3) {
		late := random.IntN(len(order))
		a := order[late]
		order = slices.Insert(slices.Delete(order, late, late+1), late+random.IntN(len(order)-late), a)
	}
	for i := range order {
		order[i].Arrived = records[len(records)-1].Time
	}
	return order
}
