//go:build linux

package bench

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"
)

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
		b.publish(b.topic, subscribed, func(line int) record { return b.network.swap(line, time.Now().UnixMilli()) })
	}
	var ours, apart, within []float64
	postApart := sync.OnceValue(func() func() { return b.startBareClient(server.URL, sink.bodies[:]) })
	for range 5 {
		ours = append(ours, b.deliveryRate(sink, subscribed, swapAll))
		apart = append(apart, b.deliveryRate(sink, subscribed, postApart()))
		within = append(within, b.deliveryRate(sink, subscribed, func() { require.NoError(b.t, postAll(server.URL, sink.bodies[:])) }))
	}
	require.Len(b.t, slices.Compact(slices.Sorted(slices.Values(sink.bodies[:]))), subscribed)
	b.t.Logf("rounds of swapd %.0f, of the bare client %.0f, and of that in the sink's process %.0f", ours, apart, within)
	theirs := median(apart)
	const measure = "Events delivered, 100,000 subscriptions"
	b.row(measure, perSecond(median(ours)), "bare HTTP client "+perSecond(theirs), percent(median(ours), theirs))
	b.row(measure, perSecond(median(ours)), "the same inside the sink's process "+perSecond(median(within)), percent(median(ours), median(within)))

	if !strings.Contains(*only, "backlog") {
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
	draining := b.deliveryRate(sink, backlog, func() { sink.down.Store(false) })
	b.row("Draining a backlog of 1,000,000 events", fmt.Sprintf("%s, heap %+.0f MB", perSecond(draining), (after-before)/1e6), "bare HTTP client "+perSecond(theirs), percent(draining, theirs))
}

// deliveryRate is how fast so many events arrive once start is called.
func (b *bench) deliveryRate(sink *countingSink, events int64, start func()) float64 {
	total, deadline := sink.accepted.Load()+events, time.Now().Add(10*time.Minute)
	took := timed(func() {
		for start(); sink.accepted.Load() < total && time.Now().Before(deadline); {
			time.Sleep(5 * time.Millisecond)
		}
		b.server.AwaitStatus("pendingEvents", "0")
	})
	require.Equal(b.t, total, sink.accepted.Load())
	return float64(events) / took.Seconds()
}

var bareClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: connections}}

func postAll(sink string, bodies []string) error {
	return inParallel(len(bodies), connections, func(i int) error {
		response, err := bareClient.Post(sink, "application/cloudevents+json", strings.NewReader(bodies[i]))
		if err != nil {
			return err
		}
		return response.Body.Close()
	})
}

// startBareClient runs the bare client in a process of its own, as swapd is run.
func (b *bench) startBareClient(sink string, bodies []string) (postAll func()) {
	cmd := exec.CommandContext(b.t.Context(), os.Args[0], "-post-to", sink)
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	require.NoError(b.t, err)
	require.NoError(b.t, cmd.Start())
	b.t.Cleanup(func() { _ = cmd.Wait() })
	send := func(text string) {
		_, err := io.WriteString(in, text+"\n")
		require.NoError(b.t, err)
	}
	send(strings.Join(bodies, "\n"))
	return func() { send("") }
}

// runBareClient reads bodies, one on each line, and posts them all at each empty line.
func runBareClient(sink string) error {
	var bodies []string
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		if in.Text() != "" {
			bodies = append(bodies, in.Text())
		} else if err := postAll(sink, bodies); err != nil {
			return err
		}
	}
	return nil
}
