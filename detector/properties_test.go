package detector

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

// reference applies the documented rules to all records in time order, forgetting nothing.
func reference(records []ident.Attach, overlap time.Duration) (changes [2]Change) {
	seenAt, deviceOf := map[ident.SIM]ident.Millis{}, map[ident.SIM]ident.Device{}
	var lastSIM ident.SIM
	var lastDevice ident.Device
	for _, a := range records {
		if a.SIM != 0 && a.SIM != lastSIM {
			if at, ok := seenAt[a.SIM]; !ok || a.Time.Sub(at) > overlap {
				changes[SIM] = Change{a.Time, true}
				delete(deviceOf, a.SIM)
			}
			lastSIM = a.SIM
		}
		seenAt[lastSIM] = a.Time
		if a.Device == 0 {
			continue
		}
		before, ok := deviceOf[lastSIM]
		if !ok {
			before = lastDevice
		}
		if a.Device != before {
			changes[Device] = Change{a.Time, true}
		}
		deviceOf[lastSIM], lastDevice = a.Device, a.Device
	}
	return changes
}

// history makes up a line's records, in time order. With oneSIM, a replaced SIM comes back only after the overlap.
func history(random *rand.Rand, n ident.Number, overlap time.Duration, oneSIM bool) (records []ident.Attach) {
	at, sim := epoch, 0
	devices := [3]ident.Device{phoneA, phoneB, phoneC}
	gaps := []time.Duration{time.Hour, 100 * time.Hour, 300 * time.Hour}[:1+random.IntN(3)]
	partial, restless := random.IntN(3)*15, 2+random.IntN(10)
	var left [3]ident.Millis
	for range 1 + random.IntN(40) {
		at = at.Add(time.Millisecond + time.Duration(random.Int64N(int64(gaps[random.IntN(len(gaps))]))))
		a := ident.Attach{Number: n, Time: at}
		switch roll := random.IntN(100); {
		case roll < partial:
			a.Device = devices[sim]
		default:
			if next := random.IntN(3); random.IntN(restless) == 0 && (!oneSIM || at.Sub(left[next]) > overlap) {
				sim = next
			}
			if random.IntN(8) == 0 {
				devices[sim] = phoneA + ident.Device(random.IntN(3))
			}
			if a.SIM = sim1 + ident.SIM(sim); roll >= 2*partial {
				a.Device = devices[sim]
			}
		}
		left[sim] = at
		records = append(records, a)
	}
	return records
}

// eachHistory checks seeded histories, with and without an overlap.
func eachHistory(t *testing.T, oneSIM bool, check func(d *Detector, records []ident.Attach, random *rand.Rand)) {
	count := uint64(histories)
	if testing.Short() {
		count /= 10
	}
	for _, overlap := range []time.Duration{week, 0} {
		d := open(t, t.TempDir(), Config{SIMOverlap: overlap})
		for seed := range count {
			random := rand.New(rand.NewPCG(seed, 1))
			check(d, history(random, number+ident.Number(seed), overlap, oneSIM), random)
		}
	}
}

const histories = 400

func shuffled(random *rand.Rand, records []ident.Attach) []ident.Attach {
	records = slices.Clone(records)
	random.Shuffle(len(records), func(i, j int) { records[i], records[j] = records[j], records[i] })
	return records
}

func TestInTimeOrderAnswersEqualTheReference(t *testing.T) {
	eachHistory(t, false, func(d *Detector, records []ident.Attach, random *rand.Rand) {
		done := 0
		for _, end := range []int{1 + random.IntN(len(records)), len(records)} {
			require.NoError(t, d.Record(records[done:end], nil))
			done = end
			require.Equal(t, reference(records[:end], d.config.SIMOverlap), latest(d, records[0].Number), "%v", records[:end])
		}
	})
}

func TestInAnyOrderTheLatestChangeIsNeverTooEarlyNorInTheFuture(t *testing.T) {
	eachHistory(t, false, func(d *Detector, records []ident.Attach, random *rand.Rand) {
		order := shuffled(random, records)
		require.NoError(t, d.Record(order, nil))
		want := reference(records, d.config.SIMOverlap)
		for kind, got := range latest(d, records[0].Number) {
			require.Equal(t, want[kind].Swapped, got.Swapped)
			require.GreaterOrEqual(t, got.At, want[kind].At, "%v of %v", Kind(kind), order)
			require.LessOrEqual(t, got.At, records[len(records)-1].Time)
		}
	})
}

func TestAReplayNeverMovesTheLatestChangeLaterNorAnnouncesASwap(t *testing.T) {
	eachHistory(t, true, func(d *Detector, records []ident.Attach, random *rand.Rand) {
		order := shuffled(random, records)
		require.NoError(t, d.Record(order, nil))
		before, announced := latest(d, records[0].Number), d.Stats().Swaps
		replay := shuffled(random, records)[:1+random.IntN(len(records))]
		require.NoError(t, d.Record(replay, nil))
		require.Equal(t, announced, d.Stats().Swaps, "%v then %v", order, replay)
		for kind, got := range latest(d, records[0].Number) {
			require.LessOrEqual(t, got.At, before[kind].At)
		}
	})
}

func TestWithSeveralSIMsAndMissingFieldsNoOrderDatesAChangeTooEarly(t *testing.T) {
	requireNoChangeTooEarly(t, 20_000, untidyHistory)
}

// requireNoChangeTooEarly records so many generated lines, and compares each with the reference.
func requireNoChangeTooEarly(t *testing.T, count uint64, generate func(seed uint64) (records, order []ident.Attach)) {
	const linesPerBatch = 1000
	if testing.Short() {
		count = linesPerBatch
	}
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	for first := uint64(0); first < count; first += linesPerBatch {
		var histories, orders [linesPerBatch][]ident.Attach
		for i := range histories {
			histories[i], orders[i] = generate(first + uint64(i))
		}
		require.NoError(t, d.Record(slices.Concat(orders[:]...), nil))
		for i, records := range histories {
			want := reference(records, week)
			for kind, got := range latest(d, records[0].Number) {
				if got.At < want[kind].At {
					t.Fatalf("the %v change is at %v, not %v, after %v", Kind(kind), got.At, want[kind].At, orders[i])
				}
			}
		}
	}
}

// untidyHistory returns a line's records in time order, and in the order in which they arrive.
func untidyHistory(seed uint64) (records, order []ident.Attach) {
	random := rand.New(rand.NewPCG(seed, 1))
	records = history(random, number+ident.Number(seed), week, false)
	for i := range records {
		if seed%2 == 0 && records[i].Device != 0 && random.IntN(8) == 0 {
			records[i].SIM = 0 // Whichever SIM was seen last.
		}
	}
	if late := random.IntN(len(records)); seed%3 == 0 {
		return records, slices.Concat(records[:late], records[late+1:], records[late:late+1])
	}
	return records, shuffled(random, records)
}
