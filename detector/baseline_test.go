package detector

import (
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

func TestABaselineThatIsDatedBackHidesNoSwapThatWasReported(t *testing.T) {
	type records = []ident.Attach
	for name, c := range map[string]struct {
		known records
		row   ident.Attach
	}{
		"a replacement":                  {records{provided(100, ident.ReplaceSIM, sim2)}, listed(50, sim2)},
		"the same, in a file of phones":  {records{provided(100, ident.ReplaceSIM, sim2)}, baseline(50, phoneB, sim2)},
		"a replacement after a baseline": {records{listed(0, sim1), provided(100, ident.ReplaceSIM, sim2)}, listed(50, sim2)},
		"an attach of a new SIM":         {records{seen(0, phoneA, sim1), seen(100, phoneA, sim2)}, listed(50, sim2)},
		"an attach of a new phone":       {records{baseline(0, phoneA, sim1), seen(100, phoneB, sim1)}, baseline(50, phoneB, sim1)},
		"a phone after the feed's first": {records{seen(60, phoneA, sim1), seen(100, phoneB, sim1)}, baseline(50, phoneB, sim1)},
	} {
		d := open(t, t.TempDir(), Config{SIMOverlap: week})
		require.NoError(t, d.Record(append(c.known, c.row), nil))
		require.Contains(t, latest(d, number), swapAt(100), name)
	}
}

func TestABaselineThatIsDatedBackStillShowsWhatIsNewInIt(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	row := inImport(110, baseline(50, phoneB, sim2))
	require.NoError(t, d.Record([]ident.Attach{seen(0, phoneA, sim1), provided(100, ident.ReplaceSIM, sim2), row}, nil))
	require.Equal(t, [2]Change{swapAt(110), swapAt(100)}, latest(d, number))
}
