package sources

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/storage/store/storetest"
)

const (
	maxLag = 30 * time.Second
	both   = ident.IMEI | ident.IMSI
)

// fixture is a Monitor of one source, on a real data file, in a synctest bubble.
type fixture struct {
	*Monitor
	t *testing.T
}

func inBubble(t *testing.T, test func(*testing.T, fixture)) {
	synctest.Test(t, func(t *testing.T) {
		m, err := Open(storetest.Open(t, t.TempDir()), Config{MaxLag: maxLag})
		require.NoError(t, err)
		test(t, fixture{m, t})
	})
}

// records returns n attaches that arrive now, show some identifiers, and are of some age.
func records(n int, shown ident.Identifiers, age time.Duration) []ident.Attach {
	a := ident.Attach{Number: 447700900123, Device: ident.Device(shown & ident.IMEI), SIM: ident.SIM(shown & ident.IMSI), Arrived: ident.Now()}
	a.Time = a.Arrived.Add(-age)
	return slices.Repeat([]ident.Attach{a}, n)
}

func (f fixture) send(attaches ...[]ident.Attach) {
	require.NoError(f.t, f.db.Update(func(tx *store.Tx) error {
		f.Observe(tx, &Observation{Source: HTTP("probe")}, slices.Concat(attaches...))
		return nil
	}))
}

func TestALostIdentifierNeedsBothARunAndTime(t *testing.T) {
	inBubble(t, func(t *testing.T, f fixture) {
		f.send(records(1, both, 0), records(minRun, ident.IMSI, 0))
		time.Sleep(maxLag - time.Millisecond)
		require.NoError(t, f.Fresh(both))
		time.Sleep(time.Millisecond)
		require.ErrorContains(t, f.Fresh(ident.IMEI), "no IMEI")
		require.NoError(t, f.Fresh(ident.IMSI))
		require.Equal(t, maxLag, time.Since(f.HealthyUntil()))

		f.send(records(1, both, 0), records(minRun-1, ident.IMSI, 0))
		time.Sleep(time.Hour)
		require.NoError(t, f.Fresh(both))
		require.Len(t, f.Lapses(), 1)
	})
}

func TestASourceIsHeldOnlyToWhatItUsedToDo(t *testing.T) {
	inBubble(t, func(t *testing.T, f fixture) {
		f.send(records(10*minRun, ident.IMSI, 24*time.Hour))
		time.Sleep(30 * 24 * time.Hour)
		require.NoError(t, f.Fresh(both), "it never had IMEIs, was never current, and was never steadily busy")

		for range 10 {
			f.send(records(1, both, time.Hour), records(99, ident.IMSI, time.Hour))
		}
		f.send(records(2*minRun, ident.IMSI, time.Hour))
		time.Sleep(time.Hour)
		require.NoError(t, f.Fresh(both), "at one in a hundred, such a run is chance")
		require.Empty(t, f.Lapses())
	})
}

func TestASourceThatFallsBehindIsStaleUntilItIsCurrentAgain(t *testing.T) {
	inBubble(t, func(t *testing.T, f fixture) {
		f.send(records(1, ident.IMEI, time.Minute), records(minRun, ident.IMEI, time.Hour))
		time.Sleep(maxLag)
		require.ErrorContains(t, f.Fresh(ident.IMEI), "old times")
		require.NoError(t, f.Fresh(ident.IMSI), "it never carried IMSIs")
		f.send(records(1, ident.IMEI, 0))
		require.NoError(t, f.Fresh(both))
		require.True(t, f.Lapses()[0].OldTimes)
	})
}

func TestALimitOnSilenceIsLearnedFromTwoSteadyDaysAndNotFromAnOutage(t *testing.T) {
	inBubble(t, func(t *testing.T, f fixture) {
		const pause = 5 * time.Minute
		busyFor := func(d time.Duration) {
			var all []ident.Attach
			for range d / pause {
				time.Sleep(pause)
				all = append(all, records(1, both, 0)...)
			}
			f.send(all)
		}
		for range 3 {
			busyFor(16 * time.Hour)
			time.Sleep(8 * time.Hour)
			require.NoError(t, f.Fresh(both), "a quiet night")
		}
		busyFor(learnAfter + time.Hour)
		for range 2 {
			time.Sleep(silenceFactor*pause - time.Second)
			require.NoError(t, f.Fresh(both))
			time.Sleep(time.Second)
			require.ErrorContains(t, f.Fresh(both), "silent")
			time.Sleep(time.Hour)
			f.send(records(1, both, 0))
		}
	})
}

func TestATopicThatHasNeverSentIsSilentUntilItIsRetired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, config := storetest.Open(t, t.TempDir()), Config{Topics: []string{"probes"}, MaxSilence: new(time.Minute)}
		m, err := Open(db, config)
		require.NoError(t, err)
		require.NoError(t, m.Fresh(both))
		time.Sleep(time.Minute)
		require.ErrorContains(t, m.Fresh(both), "source probes: it has been silent")
		require.NoError(t, db.Update(func(tx *store.Tx) error {
			require.Contains(t, m.Retire(tx), "probes")
			return nil
		}))
		m, err = Open(db, config)
		require.NoError(t, err)
		time.Sleep(time.Hour)
		require.NoError(t, m.Fresh(both))
	})
}

func TestProbesAndLapsesAreBounded(t *testing.T) {
	var counts, sum ProbeCounts
	var lapses []Lapse
	for i := range ident.Millis(1000) {
		counts.Count(fmt.Appendf(nil, "mme-%d", i), &ident.Attach{}, false, true)
		lapses = withLapse(lapses, Lapse{Affects: ident.IMEI, From: 2 * i, To: 2 * i})
	}
	require.Len(t, counts, maxProbes+1)
	require.Len(t, lapses, maxLapses)
	require.EqualValues(t, 1998, lapses[maxLapses-1].To)

	sum.Merge(ProbeCounts{"+447700900123\n": {}})
	require.Equal(t, ProbeCounts{"+…?": {}}, sum)
}

func TestEveryFieldOfASourcesHealthIsStored(t *testing.T) {
	storetest.RequireKeepsEveryField(t, healths)
}

func TestAProbeThatHasStoppedSendingAFieldIsToldFromOneThatSendsItRarely(t *testing.T) {
	var all ProbeCounts
	send := func(name string, count, imeiOneIn int) {
		for some := range slices.Chunk(make([]ident.Attach, count), 70) {
			var batch ProbeCounts
			for range some {
				a := ident.Attach{SIM: 1, Arrived: 1}
				if count--; imeiOneIn > 0 && count%imeiOneIn == 0 {
					a.Device = 1
				}
				batch.Count([]byte(name), &a, false, true)
			}
			all.Merge(batch)
		}
	}
	for name, oneIn := range map[string]int{"always": 1, "rarely": 50, "never": 0} {
		send(name, 1000, oneIn)
		send(name, minRun, 0)
	}
	require.Equal(t, [][]string{{"IMEI"}, nil, nil}, [][]string{all["always"].Lost(), all["rarely"].Lost(), all["never"].Lost()})
	send("always", 1, 1)
	require.Empty(t, all["always"].Lost())
}
