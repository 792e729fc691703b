package detector

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

// burst returns the records of a line that swaps every three hours, and the times of its swaps.
func burst(swaps int, recordsOf func(swap, h int) []ident.Attach) (records []ident.Attach, times []ident.Millis) {
	for swap := range swaps {
		h := 1 + 3*swap
		records = append(records, recordsOf(swap, h)...)
		times = append(times, hour(h))
	}
	return records, times
}

func newPhone(swap, h int) []ident.Attach {
	phone := phoneA + ident.Device(swap)
	return []ident.Attach{seen(h, phone, sim1), seen(h+1, phone, sim1), seen(h+2, phone, sim1)}
}

func swapsAfter(t *testing.T, d *Detector, kind Kind, after ident.Millis) []ident.Millis {
	times, err := d.SwapsAfter(number, kind, after)
	require.NoError(t, err)
	return times
}

func TestNoSwapIsLostWhenOneBatchHasMoreThanALineKeeps(t *testing.T) {
	for name, c := range map[string]struct {
		kind      Kind
		recordsOf func(swap, h int) []ident.Attach
	}{
		"phones": {Device, newPhone},
		"SIMs":   {SIM, func(swap, h int) []ident.Attach { return []ident.Attach{seen(h, phoneA, sim1+ident.SIM(swap))} }},
		"provisioned SIMs": {SIM, func(swap, h int) []ident.Attach {
			a := seen(h, 0, sim1+ident.SIM(swap))
			a.Event = ident.ReplaceSIM
			return []ident.Attach{a}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			d := open(t, t.TempDir(), Config{SIMOverlap: 40 * week})
			records, want := burst(200, c.recordsOf)
			require.NoError(t, d.Record(records, nil))
			d = reopen(t, d)
			require.Equal(t, want, swapsAfter(t, d, c.kind, 0))
			require.Equal(t, want[51:], swapsAfter(t, d, c.kind, want[50]))
		})
	}
}

func TestSwapsThatWereCutFromAHistoryAreErasedAndExpire(t *testing.T) {
	records, all := burst(100, newPhone)
	flapped := func(config Config) *Detector {
		d := open(t, t.TempDir(), config)
		require.NoError(t, d.Record(records, nil))
		return d
	}

	d := flapped(Config{})
	require.NoError(t, d.Erase(number, all[9]))
	require.Equal(t, all[10:], swapsAfter(t, d, Device, 0))

	d = flapped(Config{Monitored: time.Since(all[20].Time()) + time.Hour})
	require.NoError(t, d.expireCutSwaps(t.Context(), ident.Now()))
	require.Equal(t, all[20:], swapsAfter(t, d, Device, 0))

	d = flapped(Config{})
	require.NoError(t, d.expireCutSwaps(t.Context(), ident.Now().Add(cutSwapsKept-time.Minute)))
	require.Equal(t, all, swapsAfter(t, d, Device, 0))
	require.NoError(t, d.expireCutSwaps(t.Context(), ident.Now().Add(cutSwapsKept+time.Minute)))
	require.Less(t, len(swapsAfter(t, d, Device, 0)), maxSightings/2)
}

// takenBack returns lines whose SIM swap at hour 1 has been cut off, and whose next one the last record shows to be none.
func takenBack() map[string][]ident.Attach {
	var flapping []ident.Attach
	for h := 2; h < 2+2*maxSightings; h++ {
		flapping = append(flapping, seen(h, phoneA+ident.Device(h), sim2))
	}
	return map[string][]ident.Attach{
		"attaches": slices.Concat([]ident.Attach{seen(0, phoneA, sim1), seen(1, phoneA, sim2)}, flapping,
			[]ident.Attach{seen(300, phoneA, sim1), seen(150, phoneA, sim1)}),
		"provisioning": slices.Concat([]ident.Attach{provided(0, ident.AddSIM, sim1), provided(1, ident.AddSIM, sim2)}, churn(2),
			inBaseline(hour(100), false, sim1), []ident.Attach{provided(130, ident.AddSIM, sim2)}, inBaseline(hour(100), false, sim2)),
	}
}

func TestASwapThatWasCutOffIsTheLatestAgainIfTheNextIsTakenBack(t *testing.T) {
	for name, records := range takenBack() {
		t.Run(name, func(t *testing.T) {
			d, last := open(t, t.TempDir(), Config{SIMOverlap: week}), len(records)-1
			require.NoError(t, d.Record(records[:last], nil))
			require.Greater(t, latest(d, number)[SIM].At, hour(100))
			require.NoError(t, d.expireCutSwaps(t.Context(), ident.Now().Add(2*cutSwapsKept)))
			require.NoError(t, d.Record(records[last:], nil))
			require.Equal(t, swapAt(1), latest(d, number)[SIM])
		})
	}
}

func TestASwapThatWasCutOffDoesNotComeBackOnceItIsErasedOrTooOld(t *testing.T) {
	for name, remove := range map[string]func(*Detector) error{
		"erased":  func(d *Detector) error { return d.Erase(number, hour(1)) },
		"too old": func(d *Detector) error { return d.expireCutSwaps(t.Context(), hour(2).Add(d.config.Monitored)) },
	} {
		t.Run(name, func(t *testing.T) {
			records := takenBack()["provisioning"]
			d, last := open(t, t.TempDir(), Config{SIMOverlap: week, Monitored: 4 * week}), len(records)-1
			require.NoError(t, d.Record(records[:last], nil))
			require.NoError(t, remove(d))
			require.NoError(t, d.Record(records[last:], nil))
			require.False(t, latest(d, number)[SIM].Swapped)
		})
	}
}
