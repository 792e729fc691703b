package delivery

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"swapd/internal/worker/shard"
	"swapd/internal/worker/workertest"
)

func TestAStreamWaitsForItsHeadWhoseDelayDoubles(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.answerWith(http.StatusNotFound)
		f.enqueue("/", "a.1", "a.2", "a.3")
		workertest.Advance(time.Minute)
		requests := f.takeRequests()
		require.GreaterOrEqual(t, len(requests), 6)
		for i, r := range requests[1:] {
			require.Equal(t, "a.1", r.id)
			require.InEpsilon(t, 1<<i, r.at.Sub(requests[i].at).Seconds(), 0.26)
		}

		f.answerWith(http.StatusOK)
		workertest.Advance(2 * time.Minute)
		require.Equal(t, []string{"a.1", "a.2", "a.3"}, f.takeIDs())
		f.requireCounts(0, 0)
	})
}

func TestRetryAfterIsHonouredEvenWhenOtherMessagesSucceed(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.answer(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", "300")
			w.WriteHeader(http.StatusConflict)
		})
		f.enqueue("/", "a.1")
		f.answerWith(http.StatusOK)
		f.enqueue("/", "b.1")
		workertest.Advance(299 * time.Second)
		require.Equal(t, []string{"a.1", "b.1"}, f.takeIDs())
		workertest.Advance(time.Second)
		require.Equal(t, []string{"a.1"}, f.takeIDs())
	})
}

func TestAFailingEndpointIsProbedAndGetsItsBacklogAtTheFirstSuccess(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.answerWith(http.StatusServiceUnavailable)
		f.enqueue("/", streamIDs(50)...)
		workertest.Advance(time.Second)
		f.takeRequests()
		workertest.Advance(30 * time.Second)
		require.InDelta(t, 30, len(f.takeRequests()), 1, "one probe a second")

		f.answerWith(http.StatusOK)
		workertest.Advance(1500 * time.Millisecond)
		require.ElementsMatch(t, streamIDs(50), f.takeIDs())
		f.requireCounts(0, 0)
	})
}

func TestAHangingEndpointDelaysNoOther(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.answer(func(_ http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/hangs" {
				<-r.Context().Done()
			}
		})
		f.enqueue("/hangs", streamIDs(100)...)
		require.Len(t, f.takeRequests(), initialConcurrency)
		f.enqueue("/works", "other.1")
		require.Equal(t, []string{"other.1"}, f.takeIDs())
		f.requireCounts(100, 0)
	})
}

func TestAMessageThatKeepsFailingBecomesADeadLetterThatCanBeReplayed(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.answerWith(http.StatusNotFound)
		f.enqueue("/", "a.1")
		workertest.Advance(f.config.RetryFor - time.Second)
		f.requireCounts(1, 0)
		workertest.Advance(time.Second)
		f.requireCounts(0, 1)

		f.takeRequests()
		f.answerWith(http.StatusOK)
		replayed, err := f.Replay(Filter{})
		require.NoError(t, err)
		require.Equal(t, 1, replayed)
		require.Equal(t, []string{"a.1"}, f.takeIDs())
		f.requireCounts(0, 0)
	})
}

func TestGoneEndsTheWholeStreamAndItsDeadLettersExpire(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.answerWith(http.StatusGone)
		f.enqueue("/", "a.1", "a.2")
		workertest.Advance(f.config.KeepDead - time.Second)
		require.Equal(t, []string{"a.1"}, f.takeIDs())
		f.requireCounts(0, 2)
		workertest.Advance(time.Minute + time.Second)
		f.requireCounts(0, 0)
	})
}

func TestAQueueThatClosedWhenIdleOpensAgain(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.enqueue("/", "a.1")
		workertest.Advance(2 * idleTimeout)
		f.mu.Lock()
		assert.Empty(t, f.queues)
		f.mu.Unlock()
		f.enqueue("/", "a.2")
		require.Equal(t, []string{"a.1", "a.2"}, f.takeIDs())
	})
}

func TestANodeDeliversOnlyForItsShards(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.config.Shards.Set(0)
		f.enqueue("/", "a.1")
		workertest.Advance(2 * idleTimeout)
		require.Empty(t, f.takeIDs())
		f.config.Shards.Set(shard.All)
		require.Equal(t, []string{"a.1"}, f.takeIDs())
	})
}

func TestFailingSubscriptionsDoNotStarveHealthyOnesOnTheSameEndpoint(t *testing.T) {
	for _, c := range []struct {
		status  int
		sameURL bool
	}{{404, false}, {500, false}, {503, false}, {404, true}, {500, true}} {
		inBubble(t, func(_ *testing.T, f *fixture) {
			f.answer(func(w http.ResponseWriter, r *http.Request) {
				if !strings.HasPrefix(r.Header.Get("Webhook-Id"), "healthy") {
					w.WriteHeader(c.status)
				}
			})
			for n := 1; n <= 300; n++ {
				path := "/hook/" + strconv.Itoa(n)
				if c.sameURL {
					path = "/hook/0"
				}
				f.enqueue(path, strconv.Itoa(n)+".1")
				if n%30 == 0 {
					f.enqueue("/hook/0", "healthy"+strconv.Itoa(n)+".1", "healthy"+strconv.Itoa(n)+".2", "failing"+strconv.Itoa(n)+".1")
				}
			}
			workertest.Advance(time.Second / 2)
			f.requireCounts(310, 0)
		})
	}
}

func TestRetryAfterWith429HoldsTheWholeEndpoint(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.answer(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", "60")
			w.WriteHeader(http.StatusTooManyRequests)
		})
		f.enqueue("/hook/1", "a.1")
		f.answerWith(http.StatusOK)
		f.enqueue("/hook/2", "b.1", "c.1")
		f.enqueue("/elsewhere", "d.1")
		workertest.Advance(59 * time.Second)
		require.Equal(t, []string{"a.1", "d.1"}, f.takeIDs())
		workertest.Advance(time.Second)
		require.ElementsMatch(t, []string{"a.1", "b.1", "c.1"}, f.takeIDs())
	})
}

func TestABacklogLargerThanMemoryTakesIsSentOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		ids := streamIDs(maxFirsts + 2*readAhead)
		f.enqueue("/", ids...)
		workertest.Advance(time.Second)
		require.Equal(t, slices.Sorted(slices.Values(ids)), slices.Sorted(slices.Values(f.takeIDs())))
		f.requireCounts(0, 0)
	})
}

func TestOneFailureAmongFailingSubscriptionsIsSoonRetried(t *testing.T) {
	inBubble(t, func(_ *testing.T, f *fixture) {
		var failedOnce atomic.Bool
		f.answer(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != "/hook/0" {
				w.WriteHeader(http.StatusNotFound)
			} else if !failedOnce.Swap(true) {
				w.WriteHeader(http.StatusInternalServerError)
			}
		})
		for n := 1; n <= 300; n++ {
			f.enqueue("/hook/"+strconv.Itoa(n), strconv.Itoa(n)+".1")
		}
		workertest.Advance(20 * time.Second)
		f.enqueue("/hook/0", "healthy.1")
		workertest.Advance(2 * time.Second)
		f.requireCounts(300, 0)
	})
}
