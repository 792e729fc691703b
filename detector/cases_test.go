package detector

import (
	"bytes"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store/storetest"
)

const (
	week   = 168 * time.Hour
	number = ident.Number(447700900123)
	epoch  = ident.Millis(1767225600000) // 2026-01-01

	phoneA, phoneB, phoneC, watch ident.Device = 35000000000001, 35000000000002, 35000000000003, 35000000000009
	sim1, sim2                    ident.SIM    = 1001010000000001, 1001010000000002
)

func hour(h int) ident.Millis { return epoch.Add(time.Duration(h) * time.Hour) }

func seen(h int, device ident.Device, sim ident.SIM) ident.Attach {
	return ident.Attach{Number: number, Device: device, SIM: sim, Time: hour(h)}
}

func baseline(h int, device ident.Device, sim ident.SIM) ident.Attach {
	a := seen(h, device, sim)
	a.Origin = ident.Baseline
	return inImport(h, a)
}

// inImport puts a baseline row in the import that began at an hour.
func inImport(h int, a ident.Attach) ident.Attach {
	a.Arrived = hour(h)
	return a
}

func dated(h int, device ident.Device, sim ident.SIM) ident.Attach {
	a := seen(h, device, sim)
	a.Origin = ident.Dated
	return a
}

func open(t testing.TB, dir string, config Config) *Detector {
	d, err := Open(storetest.Open(t, dir), config)
	require.NoError(t, err)
	return d
}

func latest(d *Detector, n ident.Number) [2]Change {
	device, _ := d.Latest(n, Device)
	sim, _ := d.Latest(n, SIM)
	return [2]Change{device, sim}
}

func swapAt(h int) Change { return Change{At: hour(h), Swapped: true} }

// The cases in testdata are model-labelled.
func TestLabelledCases(t *testing.T) {
	data, err := os.ReadFile("testdata/detection.jsonl")
	require.NoError(t, err)
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	for row := range bytes.Lines(data) {
		var c struct {
			Name                                string
			Records                             []ident.Attach
			LatestDeviceChange, LatestSimChange ident.Millis
		}
		require.NoError(t, json.Unmarshal(row, &c))
		t.Run(c.Name, func(t *testing.T) {
			for _, a := range c.Records {
				require.NoError(t, d.Record([]ident.Attach{a}, nil))
			}
			want := [2]Change{{c.LatestDeviceChange, true}, {c.LatestSimChange, c.LatestSimChange != 0}}
			require.Equal(t, want, latest(d, c.Records[0].Number))
		})
	}
}

func TestBaselinesAndTies(t *testing.T) {
	for name, c := range map[string]struct {
		records []ident.Attach
		want    [2]Change
	}{
		"a baseline is no swap, however often it is imported and confirmed": {
			[]ident.Attach{baseline(5, phoneA, sim1), baseline(6, phoneA, sim1), seen(9, phoneA, sim1)},
			[2]Change{{At: hour(5)}, {At: hour(5)}},
		},
		"the next change is": {
			[]ident.Attach{baseline(5, phoneA, sim1), seen(9, phoneB, sim1)},
			[2]Change{swapAt(9), {At: hour(5)}},
		},
		"a backlog from before the baseline is no swap": {
			[]ident.Attach{baseline(5, phoneA, sim1), seen(1, phoneA, sim1), seen(2, phoneA, sim1)},
			[2]Change{{At: hour(1)}, {At: hour(1)}},
		},
		"unless it shows another phone": {
			[]ident.Attach{baseline(5, phoneA, sim1), seen(1, phoneB, sim1), seen(2, phoneA, sim1)},
			[2]Change{swapAt(2), {At: hour(1)}},
		},
		"an export of history dates what a baseline could not": {
			[]ident.Attach{baseline(5, phoneA, sim1), seen(9, phoneA, sim1), dated(2, phoneA, sim1), seen(3, phoneA, sim1), seen(10, phoneA, sim1)},
			[2]Change{swapAt(2), swapAt(2)},
		},
		"but not later than the network has shown it": {
			[]ident.Attach{baseline(5, phoneA, sim1), seen(1, phoneA, sim1), dated(2, phoneA, sim1)},
			[2]Change{{At: hour(1)}, {At: hour(1)}},
		},
		"a later baseline hides no swap": {
			[]ident.Attach{seen(1, phoneA, sim1), baseline(5, phoneB, sim1), seen(9, phoneB, sim1)},
			[2]Change{swapAt(5), swapAt(1)},
		},
		"but it tells of the phone of a line that has shown only its SIM": {
			[]ident.Attach{seen(1, 0, sim1), baseline(5, phoneA, sim1), seen(9, phoneA, sim1)},
			[2]Change{{At: hour(5)}, swapAt(1)},
		},
		"an earlier baseline explains a first sighting": {
			[]ident.Attach{seen(9, phoneA, sim1), baseline(5, phoneA, sim1)},
			[2]Change{{At: hour(5)}, {At: hour(5)}},
		},
		"a baseline may hold a phone and a watch": {
			[]ident.Attach{baseline(5, phoneA, sim1), baseline(5, watch, sim2), seen(6, phoneA, sim1), seen(7, watch, sim2)},
			[2]Change{{At: hour(5)}, {At: hour(5)}},
		},
		"a second baseline with another phone is a swap": {
			[]ident.Attach{baseline(5, phoneA, sim1), baseline(900, phoneB, sim1), seen(901, phoneB, sim1)},
			[2]Change{swapAt(900), {At: hour(5)}},
		},
		"and with another SIM": {
			[]ident.Attach{baseline(5, phoneA, sim1), baseline(9, phoneB, sim2), baseline(10, phoneB, sim2)},
			[2]Change{swapAt(9), swapAt(9)},
		},
		"and with the first phone again": {
			[]ident.Attach{baseline(5, phoneA, sim1), baseline(6, phoneB, sim1), baseline(7, phoneA, sim1)},
			[2]Change{swapAt(7), {At: hour(5)}},
		},
		"but an old export that is imported again is no swap back": {
			[]ident.Attach{baseline(5, phoneA, sim1), seen(6, phoneB, sim1), baseline(7, phoneA, sim1)},
			[2]Change{swapAt(6), {At: hour(5)}},
		},
		"the rows of one import may have different times": {
			[]ident.Attach{baseline(5, phoneA, sim1), inImport(5, baseline(7, watch, sim2))},
			[2]Change{{At: hour(7)}, {At: hour(7)}},
		},
		"a phone and a watch stay listed however long they are quiet": {
			[]ident.Attach{
				baseline(5, phoneA, sim1), baseline(5, watch, sim2), baseline(500, phoneA, sim1), baseline(500, watch, sim2),
				seen(900, phoneA, sim1), seen(1000, watch, sim2),
			},
			[2]Change{{At: hour(5)}, {At: hour(5)}},
		},
		"but a listed SIM that was replaced is a swap when it returns": {
			[]ident.Attach{baseline(5, phoneA, sim1), seen(9, phoneB, sim2), seen(900, phoneA, sim1)},
			[2]Change{swapAt(900), swapAt(900)},
		},
		"after a baseline without IMEIs the first phone's start is unknown": {
			[]ident.Attach{baseline(5, 0, sim1), baseline(5, 0, sim2), seen(6, 0, sim1), seen(8, phoneA, sim1), seen(9, watch, sim2)},
			[2]Change{{At: hour(9)}, {At: hour(5)}},
		},
		"which hides no swap of the other SIM": {
			[]ident.Attach{baseline(5, 0, sim1), baseline(5, 0, sim2), seen(6, phoneA, sim1), seen(7, phoneB, sim1), seen(9, watch, sim2)},
			[2]Change{swapAt(7), {At: hour(5)}},
		},
		"unless it comes with another SIM": {
			[]ident.Attach{baseline(5, 0, sim1), seen(9, phoneA, sim2)},
			[2]Change{swapAt(9), swapAt(9)},
		},
		"or from an export that dates it": {
			[]ident.Attach{baseline(5, 0, sim1), dated(9, phoneA, sim1)},
			[2]Change{swapAt(9), {At: hour(5)}},
		},
		"after a baseline without IMSIs the first SIM's start is unknown": {
			[]ident.Attach{baseline(5, phoneA, 0), baseline(5, watch, 0), seen(8, phoneA, sim1), seen(9, watch, sim2)},
			[2]Change{{At: hour(5)}, {At: hour(9)}},
		},
		"unless another baseline has named its SIM": {
			[]ident.Attach{baseline(5, phoneA, 0), baseline(6, 0, sim1), seen(9, phoneA, sim2)},
			[2]Change{{At: hour(5)}, swapAt(9)},
		},
		"and its second SIM is a swap": {
			[]ident.Attach{baseline(5, phoneA, 0), seen(8, phoneA, sim1), seen(9, phoneA, sim2)},
			[2]Change{{At: hour(5)}, swapAt(9)},
		},
		"at equal times the greater device is the later": {
			[]ident.Attach{seen(1, phoneB, sim1), seen(1, phoneA, sim1), seen(2, phoneB, sim1)},
			[2]Change{swapAt(1), swapAt(1)},
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := open(t, t.TempDir(), Config{SIMOverlap: week})
			require.NoError(t, d.Record(c.records, nil))
			require.Equal(t, c.want, latest(d, number))
		})
	}
}

func TestAFlappingLineIsBoundedAndKeepsItsLatestChanges(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	records := []ident.Attach{seen(0, watch, sim2)}
	for h := 1; h <= 150; h++ {
		records = append(records, seen(h, phoneA+ident.Device(h%2), sim1))
	}
	records = append(records, seen(151, watch, sim2))
	for range 2 {
		require.NoError(t, d.Record(records, nil))
		require.Equal(t, [2]Change{swapAt(150), swapAt(1)}, latest(d, number))
	}
	steps, err := d.History(number)
	require.NoError(t, err)
	require.LessOrEqual(t, len(steps), maxSightings)
	swaps, err := d.SwapsAfter(number, Device, hour(147))
	require.NoError(t, err)
	require.Equal(t, []ident.Millis{hour(148), hour(149), hour(150)}, swaps)
}
