package detector

import (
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
