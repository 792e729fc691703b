package detector

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

func TestADisplacedSIMThatIsPutBackIsASwapHoweverMuchProvisioningCameBetween(t *testing.T) {
	records := []ident.Attach{listed(0, sim1), seen(1, phoneB, sim2)}
	for h := range 3 * maxProvisions {
		records = append(records, listed(2+h, sim1))
	}
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.Record(append(records, provided(300, ident.ReplaceSIM, sim1)), nil))
	require.Equal(t, swapAt(300), latest(d, number)[SIM])
	steps, err := d.History(number)
	require.NoError(t, err)
	require.LessOrEqual(t, len(steps), maxProvisions+1)
}

func TestBaselinesThatKeepChangingASIMAreSwapsPastTheLimit(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.Record([]ident.Attach{seen(0, phoneA, sim1)}, nil))
	for day := 1; day < 3*maxProvisions; day++ {
		require.NoError(t, d.Record([]ident.Attach{listed(24*day, sim1+ident.SIM(day%2))}, nil))
		require.Equal(t, swapAt(24*day), latest(d, number)[SIM])
	}
}

func TestNightlyBaselinesPastTheLimitMakeUpNoSwap(t *testing.T) {
	for nights := maxProvisions - 2; nights < maxProvisions+20; nights++ {
		records := []ident.Attach{listed(0, sim1), seen(1, phoneA, sim1)}
		for night := 1; night < nights; night++ {
			records = append(records, listed(24*night, sim1))
		}
		d := open(t, t.TempDir(), Config{SIMOverlap: week})
		require.NoError(t, d.Record(append(records, provided(24*nights, ident.ReplaceSIM, sim2)), nil))
		require.Equal(t, []ident.Millis{hour(24 * nights)}, swapsAfter(t, d, SIM, 0))
		require.Empty(t, swapsAfter(t, d, Device, 0))
	}
}

func TestAChangeOfPhoneKeepsItsDateWhenAnotherSIMComesAndGoesPastTheLimit(t *testing.T) {
	const sim3 = sim1 + 2
	records := []ident.Attach{seen(0, phoneA, sim2), seen(1, phoneB, sim1), provided(2, ident.AddSIM, sim2)}
	for h := 3; h < 3*maxProvisions; h++ {
		if h == 3*maxProvisions/4 {
			records = append(records, seen(h, phoneA, sim2))
		}
		records = append(records, provided(h, []ident.SIMEvent{ident.RemoveSIM, ident.AddSIM}[h%2], sim3))
	}
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.Record(records, nil))
	require.Equal(t, swapAt(3*maxProvisions/4), latest(d, number)[Device])
}

// A line gets one record more often than it can keep it. Its twin gets that record once, and must give the same answers.
func TestProvisioningThatIsRepeatedPastTheLimitChangesNoAnswer(t *testing.T) {
	count := sparseHistories(2)
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.write(func(tx *store.Tx, b *batch) {
		for seed := range count {
			random := rand.New(rand.NewPCG(seed, 6))
			records := sparseOfAllKinds(2*seed, random)
			for i, a := range records {
				require.Equal(t, b.changesAfter(tx, on(a.Number+1, a)), b.changesAfter(tx, a), "seed %d, after %v", seed, records[:i+1])
				if random.IntN(3) > 0 {
					continue
				}
				repeated := ident.Attach{Number: a.Number, Event: ident.RemoveSIM, SIM: sim1 + 50, Time: a.Time + 1}
				b.changesAfter(tx, on(a.Number+1, repeated))
				for range maxProvisions {
					b.changesAfter(tx, repeated)
					repeated.Time++
				}
			}
		}
	}))
}
