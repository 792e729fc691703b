package detector

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

// inSnapshot returns listings as a live feed sends them, which does not say what export they are of.
func inSnapshot(h int, sims ...ident.SIM) (records []ident.Attach) {
	for _, sim := range sims {
		records = append(records, provided(h, ident.ListSIM, sim))
	}
	return records
}

func TestANewSIMInABaselineIsASwapIfTheLineHadProvisioningBefore(t *testing.T) {
	type records = []ident.Attach
	const sim3 = sim1 + 2
	attach := seen(1, phoneA, sim1)
	for name, c := range map[string]struct {
		before records
		listed []ident.SIM
		isSwap bool
	}{
		"a replacement":                 {records{provided(0, ident.ReplaceSIM, sim1), attach}, []ident.SIM{sim1, sim3}, true},
		"an addition":                   {records{provided(0, ident.AddSIM, sim1), attach}, []ident.SIM{sim1, sim3}, true},
		"an earlier snapshot":           {append(inSnapshot(0, sim1), attach), []ident.SIM{sim1, sim3}, true},
		"provisioning that was cut":     {append(records{provided(0, ident.ReplaceSIM, sim1), attach}, churn(10)...), []ident.SIM{sim1, sim3}, true},
		"or if it lacks the SIM in use": {records{attach}, []ident.SIM{sim2, sim3}, true},
		"but attaches do not count":     {records{attach}, []ident.SIM{sim1, sim3}, false},
		"nor does an addition that day": {records{attach, provided(90, ident.AddSIM, sim1)}, []ident.SIM{sim1, sim3}, false},
	} {
		rows := inSnapshot(100, c.listed...)
		for _, rows := range []records{rows, {rows[1], rows[0]}} {
			for i, order := range inEachFeedOrder(slices.Concat(c.before, rows, records{seen(101, phoneB, sim3)})) {
				d := open(t, t.TempDir(), Config{SIMOverlap: week})
				require.NoError(t, d.Record(order, nil))
				got := latest(d, number)
				require.Equal(t, [2]bool{c.isSwap, c.isSwap}, [2]bool{got[Device] == swapAt(101), got[SIM] == swapAt(100)}, "%s, in order %d", name, i)
			}
		}
	}
}

// inBaseline returns the rows of one export, as an import or as a live feed sends them.
func inBaseline(at ident.Millis, imported bool, sims ...ident.SIM) (rows []ident.Attach) {
	for _, sim := range sims {
		row := ident.Attach{Number: number, SIM: sim, Time: at, Event: ident.ListSIM}
		if imported {
			row.Origin, row.Arrived = ident.Baseline, at
		}
		rows = append(rows, row)
	}
	return rows
}

func TestNightlyBaselinesShowThatASIMHadLeftEvenIfTheyAreUnderADayApart(t *testing.T) {
	for _, apart := range []time.Duration{19 * time.Hour, 24*time.Hour - time.Minute, 24 * time.Hour, 25 * time.Hour} {
		night := func(n int) ident.Millis { return hour(0).Add(time.Duration(n) * apart) }
		for _, imported := range []bool{false, true} {
			left := slices.Concat(inBaseline(night(0), imported, sim1, sim2), inBaseline(night(1), imported, sim1))
			for name, back := range map[string][]ident.Attach{
				"listed":   slices.Concat(inBaseline(night(2), imported, sim1), inBaseline(night(3), imported, sim1, sim2)),
				"attaches": append(inBaseline(night(2), imported, sim1), ident.Attach{Number: number, SIM: sim2, Time: night(3)}),
				"added":    {{Number: number, SIM: sim2, Time: night(3), Event: ident.AddSIM}},
			} {
				d := open(t, t.TempDir(), Config{SIMOverlap: week})
				require.NoError(t, d.Record(slices.Concat(left, back), nil))
				require.Equal(t, Change{At: night(3), Swapped: true}, latest(d, number)[SIM], "%s, %s apart, imported: %t", name, apart, imported)
			}
		}
	}
}

func TestABaselineSoonAfterThoseThatLackedASIMDoesNotHideItsReturn(t *testing.T) {
	for _, gap := range []int{1, 10, 17, 19} {
		for _, imported := range []bool{false, true} {
			for _, stays := range []ident.SIM{sim1, sim2} {
				d := open(t, t.TempDir(), Config{SIMOverlap: week})
				require.NoError(t, d.Record(slices.Concat(
					inBaseline(hour(0), imported, sim1, sim2), inBaseline(hour(24), imported, stays), inBaseline(hour(48), imported, stays),
					inBaseline(hour(48+gap), imported, sim1, sim2)), nil))
				require.Equal(t, swapAt(48+gap), latest(d, number)[SIM], "%d hours later, imported: %t", gap, imported)
			}
		}
	}
}

func TestARepeatOfWhatTookASIMOffLongAgoDoesNotExcuseItsReturn(t *testing.T) {
	for _, repeat := range []ident.Attach{provided(700, ident.ReplaceSIM, sim2), provided(700, ident.RemoveSIM, sim1)} {
		for _, purged := range []bool{false, true} {
			d := open(t, t.TempDir(), Config{SIMOverlap: week, Monitored: 300 * time.Hour})
			require.NoError(t, d.Record([]ident.Attach{listed(0, sim1), provided(48, ident.ReplaceSIM, sim2)}, nil))
			if purged {
				require.NoError(t, d.purge(t.Context(), hour(600)))
			}
			require.NoError(t, d.Record([]ident.Attach{repeat, listed(716, sim1)}, nil))
			require.Equal(t, swapAt(716), latest(d, number)[SIM], "%s, purged: %t", repeat.Event, purged)
		}
	}
}

// changingBaselines makes up regular baselines of a line whose SIMs come and go. Only some changes have a record of their own, and
// some records repeat what is known.
func changingBaselines(random *rand.Rand) (records []ident.Attach) {
	const mostSIMs = 12
	on := random.Perm(mostSIMs)[:1+random.IntN(mostSIMs)]
	apart, imported := []time.Duration{6 * time.Hour, 24 * time.Hour, 24 * time.Hour}[random.IntN(3)], random.IntN(2) == 0
	for at := hour(0); len(records) < 4*maxProvisions; at = at.Add(apart) {
		at = at.Add(time.Duration(random.IntN(21)-10) * time.Minute)
		var sims []ident.SIM
		for _, i := range on {
			sims = append(sims, sim1+ident.SIM(i))
		}
		slices.Sort(sims)
		records = append(records, inBaseline(at, imported, sims...)...)
		i, event := random.IntN(mostSIMs), ident.AddSIM
		switch place := slices.Index(on, i); {
		case random.IntN(2) == 0:
			continue
		case place < 0:
			on = append(on, i)
		case len(on) > 1 && random.IntN(3) > 0:
			on, event = slices.Delete(on, place, place+1), ident.RemoveSIM
		}
		if random.IntN(2) == 0 {
			records = append(records, ident.Attach{Number: number, SIM: sim1 + ident.SIM(i), Time: at.Add(time.Hour), Event: event})
		}
	}
	return records
}

func TestChangingBaselinesGiveTheSameDatesPastTheLimit(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	for seed := range uint64(30) {
		records, line := changingBaselines(rand.New(rand.NewPCG(seed, 11))), number+ident.Number(seed)
		for from, end := 0, 1; end <= len(records); end++ {
			if end < len(records) && (end-from < 20 || records[end].Time == records[end-1].Time) {
				continue
			}
			for i := range records[from:end] {
				records[from+i].Number = line
			}
			require.NoError(t, d.Record(records[from:end], nil))
			require.Equal(t, withoutLimits(records[:end]), latest(d, line), "seed %d, after %d records", seed, end)
			from = end
		}
	}
}

func TestAPurgeDoesNotKeepASIMThatTwoBaselinesHaveLackedOnTheLine(t *testing.T) {
	const cutoff = 500
	for _, first := range []int{cutoff - 100, cutoff - 1, cutoff + 1, cutoff + 100} {
		d := open(t, t.TempDir(), Config{SIMOverlap: week, Monitored: 300 * time.Hour})
		require.NoError(t, d.Record([]ident.Attach{
			provided(0, ident.AddSIM, sim1), provided(1, ident.AddSIM, sim2), seen(2, watch, sim2), seen(3, phoneA, sim1), listed(first, sim1),
		}, nil))
		require.NoError(t, d.purge(t.Context(), hour(cutoff+300)))
		require.NoError(t, d.Record([]ident.Attach{listed(900, sim1), seen(901, watch, sim2)}, nil))
		require.Equal(t, [2]Change{swapAt(901), swapAt(901)}, latest(d, number), "the first baseline is at hour %d", first)
	}
}

func TestRegularBaselinesOfAPhoneAndAWatchMakeUpNoSwap(t *testing.T) {
	for _, c := range []struct{ hoursApart, monitoredDays int }{{24, 365}, {24, 5}, {23, 5}, {720, 20}} {
		d := open(t, t.TempDir(), Config{SIMOverlap: week, Monitored: time.Duration(c.monitoredDays) * 24 * time.Hour})
		for round := range maxProvisions {
			h, first, second := round*c.hoursApart, sim1+ident.SIM(round%2), sim2-ident.SIM(round%2)
			imported := []ident.Attach{listed(h, first), listed(h, second), seen(h+2, phoneA, sim1), seen(h+3, watch, sim2)}
			live := slices.Concat(inSnapshot(h, first), inSnapshot(h+1, second), imported[2:])
			for i := range live {
				live[i].Number++
			}
			require.NoError(t, d.Record(append(imported, live...), nil))
			require.NoError(t, d.purge(t.Context(), hour(h+c.hoursApart-1)))
		}
		require.Zero(t, d.Stats().Swaps, "%+v", c)
	}
}

func TestNightlySnapshotsWhoseRowsComeInAnyOrderMakeUpNoSwap(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	for seed := range uint64(21) {
		random := rand.New(rand.NewPCG(seed, 10))
		sims, spread := 2+int(seed%7), []time.Duration{2 * time.Second, 10 * time.Minute, 2 * time.Hour}[seed%3]
		var rows []ident.Attach
		for night := range 4 * maxProvisions / sims {
			start := hour(24 * night).Add(time.Duration(random.IntN(20)*int(seed%2)) * time.Minute)
			for sim := range ident.SIM(sims) {
				at := start.Add(time.Duration(random.Int64N(int64(spread))))
				rows = append(rows, ident.Attach{Number: number + ident.Number(seed), SIM: sim1 + sim, Time: at, Event: ident.ListSIM})
			}
		}
		require.NoError(t, d.Record(slices.SortedFunc(slices.Values(rows), byTime), nil))
		require.Zero(t, d.Stats().Swaps, "seed %d", seed)
	}
}

func TestAddingASIMAgainBetweenSnapshotsThatAllHaveItMakesUpNoSwap(t *testing.T) {
	for _, monitoredDays := range []int{0, 5, 20} {
		d := open(t, t.TempDir(), Config{SIMOverlap: week, Monitored: time.Duration(monitoredDays) * 24 * time.Hour})
		random := rand.New(rand.NewPCG(1, 10))
		for night := range 40 {
			var rows []ident.Attach
			for i := range 14 {
				line, sims := number+ident.Number(i), 2+i%7
				start := hour(24 * night).Add(time.Duration(random.IntN(20)) * time.Minute)
				for j, sim := range random.Perm(sims) {
					rows = append(rows, ident.Attach{Number: line, SIM: sim1 + ident.SIM(sim), Time: start + ident.Millis(j), Event: ident.ListSIM})
				}
				if random.IntN(2) == 0 {
					rows = append(rows, ident.Attach{Number: line, SIM: sim1 + ident.SIM(random.IntN(sims)), Time: start.Add(time.Hour), Event: ident.AddSIM})
				}
			}
			require.NoError(t, d.Record(rows, nil))
			require.NoError(t, d.purge(t.Context(), hour(24*night+23)))
		}
		require.Zero(t, d.Stats().Swaps, "monitored for %d days", monitoredDays)
	}
}
