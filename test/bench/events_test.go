//go:build linux

package bench

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strconv"
	"strings"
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
func (b *bench) inParallel(n, workers int, work func(i int) error) {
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
	require.NoError(b.t, group.Wait())
}

// subscribe subscribes to n lines from first on.
func (b *bench) subscribe(first, n int, sink string) {
	b.catchUp()
	app := b.server.As("fraud")
	b.inParallel(n, 128, func(i int) error {
		response, err := app.Try("POST", rig.SubscriptionAPI["device"], rig.Subscription("device", e164(first+i), sink, "", ""))
		if err == nil && response.Status != http.StatusCreated {
			err = fmt.Errorf("subscribe: %s", response.Body)
		}
		return err
	})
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
		key, value := b.network.swap(line, at.UnixMilli())
		producer.Produce(context.Background(), &kgo.Record{Topic: b.topic, Key: key, Value: value}, func(*kgo.Record, error) { acknowledged.Store(name, time.Now()) })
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

// countingSink does as little as a sink can, and keeps the first bodies.
type countingSink struct {
	down     atomic.Bool
	accepted atomic.Int64
	bodies   [subscribed]string
}

func (s *countingSink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	if s.down.Load() {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	if n := s.accepted.Add(1); n <= subscribed {
		s.bodies[n-1] = string(body)
	}
	w.WriteHeader(http.StatusNoContent)
}

// delivery times from the first swap being published until the last delivery is recorded on disk. It takes
// turns with a bare client, and keeps the median of each.
func (b *bench) delivery() {
	sink := &countingSink{}
	server := httptest.NewServer(sink)
	defer server.Close()
	b.subscribe(0, subscribed, server.URL)
	swapAll := func() {
		b.publish(b.topic, subscribed, func(line int) ([]byte, []byte) { return b.network.swap(line, time.Now().UnixMilli()) })
	}
	// rate is how fast so many events arrive once start is called.
	rate := func(events int64, start func()) float64 {
		total := sink.accepted.Load() + events
		return float64(events) / timed(func() {
			for start(); sink.accepted.Load() < total; {
				time.Sleep(5 * time.Millisecond)
			}
			b.server.AwaitStatus("pendingEvents", "0")
		}).Seconds()
	}
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: connections}}
	postAll := func() {
		b.inParallel(subscribed, connections, func(i int) error {
			response, err := client.Post(server.URL, "application/cloudevents+json", strings.NewReader(sink.bodies[i]))
			if err != nil {
				return err
			}
			return response.Body.Close()
		})
	}
	var rates [2][]float64
	for range 5 {
		rates[0] = append(rates[0], rate(subscribed, swapAll))
		rates[1] = append(rates[1], rate(subscribed, postAll))
	}
	require.Len(b.t, slices.Compact(slices.Sorted(slices.Values(sink.bodies[:]))), subscribed)
	ours, theirs := median(rates[0]), median(rates[1])
	b.row("Events delivered, 100,000 subscriptions", perSecond(ours), "bare HTTP client "+perSecond(theirs), percent(ours, theirs))

	if !regexp.MustCompile(*only).MatchString("backlog") {
		return
	}
	const backlog = subscribed * backlogSwaps
	before, _ := b.sizes()
	sink.down.Store(true)
	for range backlogSwaps {
		swapAll()
	}
	b.server.AwaitStatus("pendingEvents", strconv.Itoa(backlog))
	after, _ := b.sizes()
	draining := rate(backlog, func() { sink.down.Store(false) })
	b.row("Draining a backlog of 1,000,000 events", fmt.Sprintf("%s, heap %+.0f MB", perSecond(draining), (after-before)/1e6), "bare HTTP client "+perSecond(theirs), percent(draining, theirs))
}
