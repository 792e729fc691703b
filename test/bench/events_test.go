//go:build linux

package bench

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"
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
	b.subscribe(subscribed, liveSteps, sink.URL)
	stepOf := map[string]int{}
	acknowledged := b.prepareLive(50_000, func(step int, at int64) record {
		stepOf[e164(subscribed+step)+rig.Stamp(time.UnixMilli(at))] = step
		return b.network.swap(subscribed+step, at)
	}).run()
	b.catchUp()
	sink.Await(liveSteps)
	b.server.AwaitStatus("pendingEvents", "0")
	var samples []time.Duration
	for _, r := range sink.Requests() {
		if step, ok := stepOf[r.Event.Get("data.phoneNumber")+r.Event.Get("time")]; ok {
			samples = append(samples, max(0, r.At.Sub(acknowledged[step])))
		}
	}
	require.GreaterOrEqual(b.t, len(samples), liveSteps*99/100)
	b.row("Kafka's acknowledgement to the sink, during 50,000 records/s", percentiles(samples))
}
