package subscriptions

import (
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store/storetest"
	"swapd/internal/worker/shard"
	"swapd/internal/worker/workertest"
)

const line = ident.Number(447700900123)

// fixture is a Service on a real data file, detector and outbox, in a synctest bubble. Nothing is delivered, so
// every event that was queued stays in the outbox.
type fixture struct {
	*Service
	t      *testing.T
	phones ident.Device
	// feedStuckAt, if set, is the feed's watermark. Otherwise the feed is current.
	feedStuckAt atomic.Pointer[time.Time]
}

func inBubble(t *testing.T, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		db := storetest.Open(t, t.TempDir())
		lines, err := detector.Open(db, detector.Config{})
		require.NoError(t, err)
		f := &fixture{t: t, phones: 35000000000000}
		log, shards, logger := cmdlog.New(db), &shard.Assignment{}, slog.New(slog.DiscardHandler)
		shards.Set(shard.All)
		f.Service = New(log, Config{
			ClientQuota: 10_000, LineQuota: 2, Lines: lines, Shards: shards, Log: logger, Watermark: f.watermark,
			Outbox: delivery.New(log, delivery.Config{Sinks: &delivery.Sinks{}, Shards: shards, Log: logger}),
		})
		test(t, f)
	})
}

func (f *fixture) watermark() time.Time {
	if at := f.feedStuckAt.Load(); at != nil {
		return *at
	}
	return time.Now()
}

// run starts the background jobs, and waits until the scan at start is over.
func (f *fixture) run() {
	workertest.Start(f.t, f.Run)
	synctest.Wait()
}

func terms(number ident.Number) Terms {
	return Terms{Kind: detector.Device, Client: "bank", Line: number, Sink: delivery.Sink{URL: "https://bank.example.com"}, Source: "test"}
}

func (f *fixture) subscribe(terms Terms) Subscription {
	sub, err := f.Create(terms)
	require.NoError(f.t, err)
	return sub
}

// swapAt records a new phone on each of the lines.
func (f *fixture) swapAt(at ident.Millis, numbers ...ident.Number) {
	f.phones++
	var attaches []ident.Attach
	for _, number := range numbers {
		attaches = append(attaches, ident.Attach{Number: number, Device: f.phones, Time: at})
	}
	require.NoError(f.t, f.config.Lines.Record(attaches, nil))
}

// swap moves the clock on, so that the swap is later than all before it.
func (f *fixture) swap(numbers ...ident.Number) {
	time.Sleep(time.Millisecond)
	f.swapAt(ident.Now(), numbers...)
}

// events returns the names of the events that have been queued, once the background jobs are idle.
func (f *fixture) events() (names []string) {
	synctest.Wait()
	all, err := f.config.Outbox.Deliveries(delivery.Filter{}, false, 10_000)
	require.NoError(f.t, err)
	for _, d := range all {
		names = append(names, d.Type[strings.LastIndex(d.Type, ".")+1:])
	}
	return names
}

const (
	swapped = "swapped"
	ended   = "subscription-ended"
)
