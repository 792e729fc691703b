//go:build linux

package bench

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"swapd/test/rig"
)

const (
	subscribed   = 100_000
	backlogSwaps = 10 // For each subscription.
)

// inParallel calls work for 0 to n-1, on so many goroutines.
func inParallel(n, workers int, work func(i int) error) error {
	var group errgroup.Group
	var next atomic.Int64
	for range workers {
		group.Go(func() error {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				if err := work(i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// subscribe subscribes to n lines from first on.
func (b *bench) subscribe(first, n int, sink string) {
	b.catchUp()
	app := b.server.As("fraud")
	require.NoError(b.t, inParallel(n, 128, func(i int) error {
		response, err := app.Try("POST", rig.SubscriptionAPI["device"], rig.Subscription("device", e164(first+i), sink, "", ""))
		if err == nil && response.Status != http.StatusCreated {
			err = fmt.Errorf("subscribe: %s", response.Body)
		}
		return err
	}))
}

func (b *bench) eventLatency() {
	sink := rig.NewSink(b.t)
	const swaps = int(liveTime / (10 * time.Millisecond))
	b.subscribe(subscribed, swaps, sink.URL)
	var acknowledged sync.Map
	line := subscribed
	b.feedLive(50_000, liveTime, func(producer *kgo.Client) {
		// Whatever else the line sends in this millisecond must not sort after the swap.
		at := time.Now().Add(time.Millisecond)
		name := e164(line) + rig.Stamp(at)
		swap := b.network.forKafka(b.topic, b.network.swap(line, at.UnixMilli()))
		producer.Produce(context.Background(), swap, func(*kgo.Record, error) { acknowledged.Store(name, time.Now()) })
		line++
	})
	b.catchUp()
	sink.Await(swaps)
	b.server.AwaitStatus("pendingEvents", "0")
	var samples []time.Duration
	for _, r := range sink.Requests() {
		stored, _ := acknowledged.Load(r.Event.Get("data.phoneNumber") + r.Event.Get("time"))
		if at, ok := stored.(time.Time); ok {
			samples = append(samples, max(0, r.At.Sub(at)))
		}
	}
	require.GreaterOrEqual(b.t, len(samples), swaps*99/100)
	b.row("Kafka's acknowledgement to the sink, during 50,000 records/s", percentiles(samples))
}
