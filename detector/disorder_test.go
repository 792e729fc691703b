package detector

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

func TestALateRecordMayTakeOverOneWithoutAnIMSIThatWasPruned(t *testing.T) {
	const sim3 = sim1 + 2
	turns := []ident.Attach{
		seen(1, phoneA, sim1), seen(2, watch, sim2), seen(3, phoneA, sim1), seen(4, watch, sim2), seen(5, phoneA, sim1), seen(6, watch, sim2),
	}
	for name, arrivals := range map[string][]ident.Attach{
		"after the turns that are kept": {seen(92, watch, 0), seen(94, phoneA, sim1), seen(96, watch, sim2), seen(91, 0, sim1)},
		"for a SIM that has shown no phone": {
			seen(10, phoneA, sim1), seen(11, 0, sim3), seen(12, 0, sim2), seen(15, watch, sim2), seen(16, watch, sim2), seen(17, 0, sim2),
			seen(14, watch, 0), seen(13, 0, sim3),
		},
		"for a SIM that has lapsed since": {
			seen(50, watch, 0), seen(120, watch, sim2), seen(190, watch, sim2), seen(270, watch, sim2), seen(290, 0, sim1),
			seen(260, 0, sim1), seen(40, 0, sim1),
		},
		"and leave the one before to keep its SIM live": {
			seen(100, phoneA, sim1), seen(150, phoneA, 0), seen(170, phoneA, 0), seen(172, watch, sim2), seen(290, 0, sim1), seen(295, watch, 0),
			seen(160, watch, sim2),
		},
		"while a second late one may be of either SIM": {
			seen(17, phoneA, sim1), seen(19, watch, sim2), seen(20, 0, sim1), seen(23, phoneA, 0), seen(24, phoneA, 0), seen(26, 0, sim1),
			seen(27, phoneA, 0), seen(18, phoneA, sim1), seen(22, 0, sim2), seen(21, phoneA, 0),
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := open(t, t.TempDir(), Config{SIMOverlap: week})
			records := slices.Concat(turns, arrivals)
			require.NoError(t, d.Record(records, nil))
			slices.SortFunc(records, byTime)
			require.GreaterOrEqual(t, latest(d, number)[Device].At, reference(records, week)[Device].At)
		})
	}
}

func TestALateSIMEndsTheListingOfOneThatHasBeenSeenSince(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.Record([]ident.Attach{baseline(1, phoneA, sim1), seen(300, phoneB, sim1), seen(200, 0, sim2)}, nil))
	require.Equal(t, swapAt(300), latest(d, number)[SIM])
}

func TestOnALineWhoseSIMsHaveLongTakenTurnsNoLateRecordDatesAChangeTooEarly(t *testing.T) {
	requireNoChangeTooEarly(t, 10_000, takingTurns)
}

// takingTurns returns the records of a line whose two or three SIMs stay in their devices, in time order and as they arrive.
// In time order few of them are swaps, so most are pruned, and a swap that a late one reveals is likely to be the latest.
func takingTurns(seed uint64) (records, order []ident.Attach) {
	random := rand.New(rand.NewPCG(seed, 2))
	devices := []ident.Device{phoneA, watch, phoneB}[:2+random.IntN(4)/3]
	maxGap := []time.Duration{time.Hour, 60 * time.Hour}[random.IntN(4)/3]
	at, last := epoch, 0
	var late []int
	for i := range 10 + random.IntN(30) {
		at = at.Add(time.Millisecond + time.Duration(random.Int64N(int64(maxGap))))
		sim, roll := random.IntN(len(devices)), random.IntN(10)
		if roll < 2 {
			sim = last
		}
		a := ident.Attach{Number: number + ident.Number(seed), Time: at, Device: devices[sim], SIM: sim1 + ident.SIM(sim)}
		if roll < 2 {
			a.SIM = 0
		} else if roll < 5 {
			a.Device = 0
		}
		if random.IntN(12) == 0 {
			late = append(late, i)
		} else {
			last = sim
		}
		records = append(records, a)
	}
	order = slices.Clone(records)
	for _, i := range slices.Backward(late) {
		order = slices.Insert(slices.Delete(order, i, i+1), min(i+1+random.IntN(12), len(records)-1), records[i])
	}
	return records, order
}

func TestOnALineWhoseSIMsLapseNoOrderDatesAChangeTooEarly(t *testing.T) {
	requireNoChangeTooEarly(t, 10_000, aboutToLapse)
}

// aboutToLapse returns the records of a line, in time order and shuffled. Whether a SIM lapses depends on one record, which
// some orders prune. Up to two records are repeated at another time.
func aboutToLapse(seed uint64) (records, order []ident.Attach) {
	random := rand.New(rand.NewPCG(seed, 8))
	records = [][]ident.Attach{
		{seen(0, phoneA, sim1), seen(240, watch, sim2), seen(528, phoneA, sim1), seen(624, 0, sim2), seen(648, phoneA, sim1), seen(720, watch, sim2)},
		{seen(90, watch, sim2), seen(410, phoneA, sim1), seen(480, 0, sim2), seen(730, 0, sim1), seen(800, watch, sim2), seen(870, 0, sim1)},
		{seen(180, phoneA, sim1), seen(190, phoneB, sim1), seen(280, phoneA, sim2), seen(340, phoneA, sim1), seen(460, phoneA, sim1)},
	}[seed%3]
	for range random.IntN(3) {
		repeat := records[random.IntN(len(records))]
		repeat.Time = repeat.Time.Add(time.Duration(random.Int64N(int64(week))) - week/2)
		records = append(records, repeat)
	}
	for i := range records {
		records[i].Number += ident.Number(seed)
	}
	slices.SortFunc(records, byTime)
	return records, shuffled(random, records)
}
