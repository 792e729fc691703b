package subscriptions

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/cmdlog/cmdlogtest"
	"swapd/internal/storage/store"
	"swapd/internal/worker/shard"
	"swapd/internal/worker/workertest"
)

func TestEachSwapIsQueuedOnceHoweverOftenItsLineIsScanned(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.run()
		f.subscribe(terms(line))
		f.swap(line, line+1)
		f.swap(line)
		require.Equal(t, []string{swapped, swapped}, f.events())
		f.worklist.requestScan()
		require.Equal(t, []string{swapped, swapped}, f.events())
	})
}

func TestSwapsFromBeforeTheLookBackAreHistory(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.run()
		sub := f.subscribe(terms(line))
		f.swapAt(sub.Started.Add(-lookBack), line)
		require.Empty(t, f.events())
		f.swapAt(sub.Started.Add(-lookBack)+1, line)
		require.Equal(t, []string{swapped}, f.events())
	})
}

func TestTheScanAtStartReachesEverySubscription(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		var numbers []ident.Number
		require.NoError(t, f.log.DB().Update(func(tx *store.Tx) (err error) {
			for number := line; number < line+2*batchSize+1 && err == nil; number++ {
				numbers = append(numbers, number)
				err = f.applyCreate(tx, createCommand{Subscription{Terms: terms(number), ID: uuid.New()}, 10_000, 1})
			}
			return err
		}))
		f.swap(numbers...)
		f.Service = New(f.log, f.config) // A crash loses the worklist.
		f.run()
		require.Len(t, f.events(), len(numbers))
	})
}

func TestASwapThatOverflowsTheWorklistIsFoundByAScan(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		queueAll := func() {
			for wait := time.Duration(0); wait == 0; {
				var err error
				wait, err = f.queueEvents(t.Context())
				require.NoError(t, err)
			}
		}
		f.subscribe(terms(line))
		queueAll()
		f.swap(line)
		flood := make([]detector.Swap, maxWorklist)
		for i := range flood {
			flood[i].Number = line + 1 + ident.Number(i)
		}
		f.worklist.addSwaps(flood)
		require.Empty(t, f.worklist.lines, "the worklist is bounded")
		queueAll()
		require.Equal(t, []string{swapped}, f.events())
	})
}

func TestAnEventThatCouldNotBeQueuedIsQueuedLater(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		var outage atomic.Bool
		cmdlogtest.Intercept(f.log, func(string) error {
			if outage.Load() {
				return cmdlog.ErrUnavailable
			}
			return nil
		})
		f.run()
		f.subscribe(terms(line))
		synctest.Wait()
		outage.Store(true)
		f.swap(line)
		workertest.Advance(time.Minute)
		require.Empty(t, f.events())
		outage.Store(false)
		workertest.Advance(time.Second)
		require.Equal(t, []string{swapped}, f.events())
	})
}

func TestASwapWhileTheSubscriptionIsBeingCreatedIsReported(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		cmdlogtest.Intercept(f.log, func(name string) error {
			if name == "subscription.create/1" {
				f.swap(line)
				synctest.Wait() // The worker sees the swap, and finds no subscription.
			}
			return nil
		})
		f.run()
		f.subscribe(terms(line))
		require.Equal(t, []string{swapped}, f.events())
	})
}

func TestANodeQueuesTheEventsOfAShardWhenItGetsIt(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.config.Shards.Set(shard.All &^ (1 << shard.Of(line)))
		f.run()
		f.subscribe(terms(line))
		f.swap(line)
		require.Empty(t, f.events())
		f.config.Shards.Set(shard.All)
		require.Equal(t, []string{swapped}, f.events())
	})
}

func TestASubscriptionThatWasMadeAfterARefusalEndsInPlaceOfItsNextEvent(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.config.Refuses = func(_ *store.Tx, _, _ string, number ident.Number) bool { return number == line }
		f.run()
		f.subscribe(terms(line))
		f.subscribe(terms(line + 1))
		f.swap(line, line+1)
		require.Equal(t, []string{ended, swapped}, f.events())
	})
}
