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
	"regexp"
	"slices"
	"strconv"
	"strings"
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
	var ours, apart, within []float64
	for range 5 {
		ours = append(ours, rate(subscribed, swapAll))
		bare := b.startBareClient(server.URL, sink.bodies[:])
		apart = append(apart, rate(subscribed, bare.post))
		require.NoError(b.t, bare.Wait())
		within = append(within, rate(subscribed, func() { require.NoError(b.t, postAll(server.URL, sink.bodies[:])) }))
	}
	require.Len(b.t, slices.Compact(slices.Sorted(slices.Values(sink.bodies[:]))), subscribed)
	b.t.Logf("rounds of swapd %.0f, of the bare client %.0f, and of that in the sink's process %.0f", ours, apart, within)
	theirs := median(apart)
	const measure = "Events delivered, 100,000 subscriptions"
	b.row(measure, perSecond(median(ours)), "bare HTTP client "+perSecond(theirs), percent(median(ours), theirs))
	b.row(measure, perSecond(median(ours)), "the same inside the sink's process "+perSecond(median(within)), percent(median(ours), median(within)))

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

func postAll(sink string, bodies []string) error {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: connections}}
	defer client.CloseIdleConnections()
	return inParallel(len(bodies), connections, func(i int) error {
		response, err := client.Post(sink, "application/cloudevents+json", strings.NewReader(bodies[i]))
		if err != nil {
			return err
		}
		return response.Body.Close()
	})
}

// bareClient is postAll in a process of its own, as swapd is. It has its bodies, and posts them when its input ends.
type bareClient struct {
	*exec.Cmd
	in io.Closer
}

func (b *bench) startBareClient(sink string, bodies []string) bareClient {
	cmd := exec.CommandContext(b.t.Context(), os.Args[0], "-post-to", sink)
	in, err := cmd.StdinPipe()
	require.NoError(b.t, err)
	require.NoError(b.t, cmd.Start())
	_, err = io.WriteString(in, strings.Join(bodies, "\n")+"\n")
	require.NoError(b.t, err)
	return bareClient{cmd, in}
}

func (c bareClient) post() { _ = c.in.Close() }

func runBareClient(sink string) error {
	var bodies []string
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		bodies = append(bodies, in.Text())
	}
	return postAll(sink, bodies)
}
