package detector

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

func TestAttachesThatWaitedGiveTheAnswersThatTheyWouldHaveWithTheirNumber(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week, SIMWait: time.Hour})
	for seed := range 300 {
		random := rand.New(rand.NewPCG(uint64(seed), 1))
		known, unknown := sim1+ident.SIM(10*seed), sim2+ident.SIM(10*seed)
		records := []ident.Attach{seen(0, phoneA, known)}
		device, changes := phoneB, random.IntN(4)
		for h := 1; h < 600; h += 1 + random.IntN(20) {
			a := seen(h, device, unknown)
			switch roll := random.IntN(12); {
			case roll < 4:
				a.Device = 0
			case roll < 6 && seed%2 == 0:
				a = seen(h, phoneA, known)
			case roll == 6 && changes > 0:
				device = phoneA + phoneB - device
				changes--
			}
			records = append(records, a)
		}
		records = append(records, seen(601, device, unknown))
		for i := range records {
			records[i].Number += ident.Number(seed)
		}
		sent := slices.Clone(records)
		for i := range sent[:len(sent)-1] {
			if sent[i].SIM == unknown {
				sent[i].Number = 0
			}
		}
		require.NoError(t, d.Record(sent, nil))
		want, got := reference(records, week), latest(d, records[0].Number)
		if seed%2 == 1 {
			require.Equal(t, want, got, "%v", records)
		}
		// Where two SIMs take turns, the waiting attaches are late records, which may date a swap later.
		for kind := range got {
			require.GreaterOrEqual(t, got[kind].At, want[kind].At, "%v", records)
		}
	}
	require.Zero(t, d.Stats().GivenUp)
}

func TestAWatchThatWaitedForWeeksHasStayedLive(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week, SIMWait: time.Hour})
	records := []ident.Attach{
		seen(0, phoneA, sim1), seen(50, watch, sim2), seen(150, watch, sim2), seen(160, phoneA, sim1),
		seen(250, watch, sim2), seen(280, phoneA, sim1), seen(290, watch, sim2), seen(299, watch, sim2),
	}
	for _, i := range []int{1, 2, 4, 6} {
		records[i].Number = 0
	}
	require.NoError(t, d.Record(records, nil))
	require.Equal(t, [2]Change{swapAt(50), swapAt(50)}, latest(d, number))
}

func TestASIMThatWaitsWithTooManyAttachesKeepsItsFirstAndItsLatestChange(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: time.Minute, SIMWait: time.Hour})
	var records []ident.Attach
	for h := 1; h < 200; h++ {
		records = append(records, ident.Attach{Time: hour(h), SIM: sim2, Device: phoneA + ident.Device(min(h, 100)%2)})
	}
	require.NoError(t, d.Record(append(records, seen(200, phoneA, sim2)), nil))
	require.Equal(t, [2]Change{swapAt(100), swapAt(1)}, latest(d, number))
}

func TestARejectedRecordOfAnUnknownSIMPutsItsLineInDoubtOnceThatIsKnown(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week, SIMWait: time.Hour})
	for _, a := range []ident.Attach{seen(1, phoneA, sim1), on(0, as(ident.Rejected, seen(10, phoneB, sim2))), provided(9, ident.ReplaceSIM, sim2)} {
		require.NoError(t, d.Record([]ident.Attach{a}, nil))
	}
	found, err := d.Look(number, Device, nil)
	require.NoError(t, err)
	require.Len(t, found.Doubts, 1)
}

func TestASIMCountsAsWaitingUntilItsAttachesAreVisibleOnItsLine(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week, SIMWait: time.Hour})
	require.NoError(t, d.Record([]ident.Attach{on(0, seen(2, phoneA, sim1))}, nil))
	d = reopen(t, d)
	requireState := func(waiting int64, device Change) {
		t.Helper()
		require.Equal(t, waiting, d.Stats().WaitingSIMs)
		require.Equal(t, device, latest(d, number)[Device])
	}
	require.NoError(t, d.db.Update(func(tx *store.Tx) error {
		d.batch.apply(tx, []ident.Attach{seen(1, 0, sim1)})
		d.seal(tx)
		return nil
	}))
	requireState(1, Change{})
	d.table.publish()
	requireState(0, swapAt(2))
}
