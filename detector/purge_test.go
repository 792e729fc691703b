package detector

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

func TestPurgingDropsOldIdentifiersAndDates(t *testing.T) {
	d := open(t, t.TempDir(), Config{Monitored: 100 * time.Hour})
	records := []ident.Attach{seen(1, phoneA, sim1), seen(5, phoneB, sim2), seen(150, phoneB, sim2)}
	require.NoError(t, d.Record(records, nil))
	require.NoError(t, d.purge(t.Context(), hour(200)))
	require.NoError(t, d.Record(records, nil), "a replay brings nothing back")

	steps, err := d.History(number)
	require.NoError(t, err)
	for _, step := range steps {
		require.Equal(t, phoneB, step.Device)
		require.GreaterOrEqual(t, step.At, hour(100)-1)
	}
	require.Equal(t, [2]Change{{At: hour(100) - 1}, {At: hour(100) - 1}}, latest(d, number))
}

func TestAStartRunsACheckpointOnlyIfAPurgeStillLacksOne(t *testing.T) {
	d := open(t, t.TempDir(), Config{Monitored: 100 * time.Hour})
	segmentsAfterAStart := func() int {
		d = reopen(t, d)
		require.NoError(t, d.checkpointAfterPurge(t.Context()))
		return len(blobs(t, d, segments))
	}
	require.NoError(t, d.Record([]ident.Attach{seen(1, phoneA, sim1), seen(5, phoneB, sim2)}, nil))
	require.Positive(t, segmentsAfterAStart())
	require.NoError(t, d.purge(t.Context(), hour(200)))
	require.Zero(t, segmentsAfterAStart())
	require.NoError(t, d.Record([]ident.Attach{seen(201, phoneB, sim2)}, nil))
	require.Positive(t, segmentsAfterAStart())
}

func TestPurgingChangesNoLaterVerdict(t *testing.T) {
	eachHistory(t, false, func(d *Detector, records []ident.Attach, random *rand.Rand) {
		split := random.IntN(len(records))
		cutoff := records[random.IntN(split+1)].Time
		require.NoError(t, d.Record(records[:split+1], nil))
		require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
			s, _ := d.table.find(records[0].Number)
			b.purge(tx, s, cutoff)
		}))
		require.NoError(t, d.Record(records[split+1:], nil))
		got := latest(d, records[0].Number)
		for kind, want := range reference(records, d.config.SIMOverlap) {
			if want.At >= cutoff {
				require.Equal(t, want, got[kind], "%v, cut at %v, in %v", Kind(kind), cutoff, records)
			} else {
				require.False(t, got[kind].Swapped, "%v, cut at %v, in %v", Kind(kind), cutoff, records)
				require.Equal(t, want.Swapped, got[kind].At != 0)
			}
		}
	})
}

func TestAPurgeRemembersThatASIMHadLapsed(t *testing.T) {
	const day = 24
	d := open(t, t.TempDir(), Config{SIMOverlap: week, Monitored: 20 * day * time.Hour})
	require.NoError(t, d.Record([]ident.Attach{seen(0, phoneA, sim1), seen(2*day, phoneB, sim2), seen(8*day, 0, sim1), seen(11*day, 0, sim1)}, nil))
	require.NoError(t, d.purge(t.Context(), hour(43*day)))
	steps, err := d.History(number)
	require.NoError(t, err)
	for _, step := range steps {
		require.NotEqual(t, phoneA, step.Device, "nothing is compared with it any more")
	}
	require.NoError(t, d.Record([]ident.Attach{seen(43*day, phoneA, sim1)}, nil))
	require.Equal(t, swapAt(43*day), latest(d, number)[Device])
}

func TestAPurgeRemembersThatASIMHadStayedLive(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week, Monitored: 20 * time.Hour})
	records := []ident.Attach{seen(129, phoneA, sim1), seen(251, phoneB, 0), seen(320, phoneA, sim2), seen(344, 0, sim1), seen(450, 0, sim1)}
	require.NoError(t, d.Record(records, nil))
	require.NoError(t, d.purge(t.Context(), hour(450)))
	require.NoError(t, d.Record([]ident.Attach{seen(571, phoneA, sim1)}, nil))
	require.Equal(t, swapAt(571), latest(d, number)[Device])
}

// sparseHistories returns how many to try: a multiple of the usual count, since they are short.
func sparseHistories(multiple uint64) uint64 {
	if testing.Short() {
		return histories
	}
	return multiple * histories
}

// sparseHistory makes up a short history, in which SIMs often lapse and most records lack a field.
func sparseHistory(seed uint64, random *rand.Rand) (records []ident.Attach) {
	at := epoch
	for range 4 + random.IntN(8) {
		at = at.Add(time.Duration(1+random.IntN(150)) * time.Hour)
		a := ident.Attach{Number: number + ident.Number(seed), Time: at, Device: phoneA + ident.Device(random.IntN(2)), SIM: sim1 + ident.SIM(random.IntN(5)/2)}
		if roll := random.IntN(10); roll < 4 {
			a.Device = 0
		} else if roll < 6 {
			a.SIM = 0
		}
		records = append(records, a)
	}
	return records
}

func TestRepeatedPurgesChangeTheVerdictOfNoLaterRecord(t *testing.T) {
	count := sparseHistories(50)
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		for seed := range count {
			random := rand.New(rand.NewPCG(seed, 3))
			records, monitored := sparseHistory(seed, random), time.Duration(1+random.IntN(500))*time.Hour
			for i, a := range records {
				b.apply(tx, records[i:i+1])
				s, _ := b.table.find(a.Number)
				for kind, want := range reference(records[:i+1], week) {
					if got := b.table.entry(s).change(Kind(kind)); (got == Change{a.Time, true}) != (want.At == a.Time) {
						t.Fatalf("the %v change is %v, not %v, with %v monitored, after %v", Kind(kind), got, want, monitored, records[:i+1])
					}
				}
				for random.IntN(2) == 0 {
					b.purge(tx, s, a.Time.Add(-monitored))
				}
			}
		}
	}))
}

func TestAPurgeLoadsOnlyTheLinesThatAreDue(t *testing.T) {
	d := open(t, t.TempDir(), Config{Monitored: 100 * time.Hour})
	for line := range 50 {
		records := []ident.Attach{seen(line+1, phoneA, sim1), seen(60, phoneB, sim1), seen(61, phoneC, sim1), seen(62, phoneA, sim2)}
		for i := range records {
			records[i].Number += ident.Number(line)
		}
		require.NoError(t, d.Record(records, nil))
	}
	due := func(h int) int {
		slots, _ := d.table.dueForPurge(0, hour(h).Add(time.Minute))
		return len(slots)
	}
	require.Equal(t, 50, due(0), "nothing is known after a start")
	require.NoError(t, d.purge(t.Context(), hour(100)))
	require.Zero(t, due(0))
	require.Equal(t, 3, due(3))

	require.NoError(t, d.Record([]ident.Attach{seen(-5, watch, sim1)}, nil))
	require.Equal(t, 1, due(0), "a late record makes its line due")
}

func TestPurgeHintsLeaveNothingThatAPurgeWouldRemove(t *testing.T) {
	const lines = 200
	config := Config{SIMOverlap: week, Monitored: 100 * time.Hour}
	hinted, unhinted := open(t, t.TempDir(), config), open(t, t.TempDir(), config)
	random := rand.New(rand.NewPCG(1, 1))
	for h := 0; h < 600; h += 10 {
		records := traffic(random, h, lines, 60)
		for i := range records {
			switch a := &records[i]; random.IntN(20) {
			case 0:
				a.Time = hour(h - random.IntN(150))
			case 1:
				a.Origin, a.Device, a.SIM = ident.Rejected, 0, 0
			case 2:
				a.Event, a.Device, a.SIM = ident.AddSIM, 0, sim2
			}
		}
		unhinted.table.purgeHints = nil
		for _, d := range []*Detector{hinted, unhinted} {
			require.NoError(t, d.Record(records, nil))
			require.NoError(t, d.purge(t.Context(), hour(h+1)))
		}
		for n := number; n < number+lines; n++ {
			want, err := unhinted.History(n)
			require.NoError(t, err)
			got, err := hinted.History(n)
			require.NoError(t, err)
			require.Equal(t, want, got, "line %v at hour %d", n, h)
			require.Equal(t, latest(unhinted, n), latest(hinted, n))
		}
		require.Equal(t, unhinted.Stats().Doubted, hinted.Stats().Doubted)
	}
}
