package subscriptions

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

func (f *fixture) watchlist(numbers ...ident.Number) *Watchlist {
	w, err := f.PutWatchlist(f.t.Context(), "bank", "customers", delivery.Sink{URL: "https://bank.example.com"}, []detector.Kind{detector.Device}, "test")
	require.NoError(f.t, err)
	_, err = f.ChangeNumbers(&w, numbers, nil, "")
	require.NoError(f.t, err)
	return &w
}

func TestAWatchlistHoldsWhatASetWouldThroughAnyChanges(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		w, random, want := f.watchlist(), rand.New(rand.NewPCG(1, 1)), map[ident.Number]bool{}
		for round := range 40 {
			var add, remove []ident.Number
			from, span := random.IntN(4000), 1+random.IntN(4000)
			for range random.IntN(3000) {
				number := line + ident.Number(from+random.IntN(span))
				if want[number] = round%3 != 2; want[number] {
					add = append(add, number)
				} else {
					remove = append(remove, number)
					delete(want, number)
				}
			}
			_, err := f.ChangeNumbers(w, add, remove, "")
			require.NoError(t, err)
			got, err := f.Numbers(w, 0, 10_000)
			require.NoError(t, err)
			require.Equal(t, slices.Sorted(maps.Keys(want)), got)
			count, err := f.Watched()
			require.NoError(t, err)
			require.EqualValues(t, len(want), count)
		}
	})
}

func TestANumberThatHasLeftAWatchlistIsInNoKey(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		var all, removed []ident.Number
		for i := range ident.Number(3 * maxBlock) {
			all = append(all, line+i)
			if i%2 == 1 {
				removed = append(removed, line+i)
			}
		}
		w := f.watchlist(all...)
		_, err := f.ChangeNumbers(w, nil, removed, "")
		require.NoError(t, err)
		require.NoError(t, f.log.DB().View(func(tx *store.Tx) error {
			keys := blocks.Keys(tx, w.ID[:])
			require.Len(t, keys, 3)
			for _, key := range keys {
				require.NotContains(t, removed, ident.NumberIn(key[len(w.ID):]))
			}
			return nil
		}))
	})
}

func TestTheScanAtStartReachesEveryWatchedNumber(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.config.ClientQuota = 1 << 20
		var numbers []ident.Number
		for n := range ident.Number(2*membersPerScanStep + 1) {
			numbers = append(numbers, line+n)
		}
		f.watchlist(numbers...)
		f.swap(numbers[0], numbers[membersPerScanStep-1], numbers[membersPerScanStep], numbers[len(numbers)-1])
		f.worklist.lines = nil // As after a crash.
		f.run()
		require.Len(t, f.events(), 4)
	})
}

func TestRemovingANumberOrItsListQueuesTheSwapsThatAreDueFirst(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		w := f.watchlist(line, line+1)
		f.swap(line, line+1)
		_, err := f.ChangeNumbers(w, nil, []ident.Number{line}, "")
		require.NoError(t, err)
		require.Equal(t, []string{swapped}, f.events())
		require.NoError(t, f.DeleteWatchlist(t.Context(), w))
		require.Equal(t, []string{swapped, swapped}, f.events())
	})
}

func TestAddingANumberAgainLosesNoEvent(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.watchlist(line)
		f.swap(line)
		f.watchlist(line)
		f.run()
		require.Equal(t, []string{swapped}, f.events())
	})
}

func TestASwapDuringALapseOfConsentIsSentIfThatIsRenewed(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		var lapsed atomic.Bool
		f.config.MayWatch = func(string, string, []string, ident.Number) (bool, error) { return !lapsed.Load(), nil }
		f.watchlist(line)
		f.run()
		lapsed.Store(true)
		f.swap(line)
		require.Empty(t, f.events())
		lapsed.Store(false)
		time.Sleep(consentScanInterval)
		require.Equal(t, []string{swapped}, f.events())
	})
}

func TestAKindThatIsNotAllowedHoldsBackNoSwapOfTheOther(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.config.MayWatch = func(_, _ string, apis []string, _ ident.Number) (bool, error) {
			return !slices.Contains(apis, API(detector.SIM)), nil
		}
		w := f.watchlist(line)
		f.run()
		_, err := f.PutWatchlist(t.Context(), w.Client, w.Name, w.Sink, []detector.Kind{detector.Device, detector.SIM}, w.Source)
		require.NoError(t, err)
		f.swap(line)
		require.Equal(t, []string{swapped}, f.events())
	})
}

func TestRequestsForAScanDoNotKeepOneFromEnding(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.watchlist()
		later, err := f.PutWatchlist(t.Context(), "shop", "customers", delivery.Sink{URL: "https://shop.example.com"}, []detector.Kind{detector.Device}, "test")
		require.NoError(t, err)
		_, err = f.ChangeNumbers(&later, []ident.Number{line}, nil, "")
		require.NoError(t, err)
		f.swap(line)
		f.worklist.lines = nil // As after a crash.
		for range 2 {
			f.worklist.requestWatchScan()
			_, err := f.queueEvents(t.Context())
			require.NoError(t, err)
		}
		require.Equal(t, []string{swapped}, f.events())
	})
}
