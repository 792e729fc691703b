//go:build linux

package faults

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"swapd/test/rig"
)

// history is what swapd has acknowledged and answered.
type history struct {
	mu      sync.Mutex
	lines   []*line
	wrongNo []string
	answers int
}

type line struct {
	number       string
	subscription string
	maxEvents    int
	swaps        []time.Time
	// published is when its first swap was acknowledged.
	published time.Time
}

func (h *history) change(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
}

// answered notes an answer to a check that was asked at a time.
func (h *history) answered(l *line, asked time.Time, response rig.Response) {
	h.change(func() {
		h.answers++
		saysNo := response.Body.Get("swapped") == "false" || response.Status == 422
		if saysNo && !l.published.IsZero() && asked.Sub(l.published) > maxLag {
			h.wrongNo = append(h.wrongNo, fmt.Sprintf("wrong no: %s, %v after its swap was published", l.number, asked.Sub(l.published)))
		}
	})
}

// check returns every way in which the nodes and the sink's events break a guarantee. The workload has stopped.
func (h *history) check(nodes []*rig.Server, events []rig.JSON) (violations []string) {
	violations = slices.Clone(h.wrongNo)
	bySubscription := map[string][]rig.JSON{}
	for _, e := range events {
		id := e.Get("data.subscriptionId")
		if e.Get("data.watchlist") != "" {
			id = e.Get("data.phoneNumber")
		}
		bySubscription[id] = append(bySubscription[id], e)
	}
	for _, node := range nodes {
		listed := rig.Each(node.App.Get(watchlist+"/numbers?limit=100000").Body.Items("numbers"), "")
		for _, l := range h.lines {
			if _, found := slices.BinarySearch(listed, l.number); !found {
				violations = append(violations, fmt.Sprintf("lost watched number: %s lacks %s", node.URL, l.number))
			}
		}
	}
	for _, l := range h.lines {
		for _, node := range nodes {
			if len(l.swaps) > 0 {
				if got, want := node.App.Date("device", l.number), rig.Stamp(l.swaps[len(l.swaps)-1]); got != want {
					violations = append(violations, fmt.Sprintf("lost attach: %s has %s for %s, not %s", node.URL, got, l.number, want))
				}
			}
			if node.App.Get(rig.SubscriptionAPI["device"]+"/"+l.subscription).Status != 200 {
				violations = append(violations, fmt.Sprintf("lost subscription: %s lacks %s", node.URL, l.subscription))
			}
		}
		if got, want := firstArrivals(bySubscription[l.subscription]), l.due(); !slices.Equal(got, want) {
			violations = append(violations, fmt.Sprintf("wrong events: %s got %v, not %v", l.number, got, want))
		}
		if got, want := firstArrivals(bySubscription[l.number]), (&line{swaps: l.swaps}).due(); !slices.Equal(got, want) {
			violations = append(violations, fmt.Sprintf("wrong events from the watchlist: %s got %v, not %v", l.number, got, want))
		}
	}
	return violations
}

// due returns the times of the swaps that the subscription must be told of, and then its ending.
func (l *line) due() (events []string) {
	for _, at := range l.swaps {
		if events = append(events, rig.Stamp(at)); len(events) == l.maxEvents {
			return append(events, "MAX_EVENTS_REACHED")
		}
	}
	return events
}

// firstArrivals drops repeats. An event that comes again under another id, or changed, shows twice.
func firstArrivals(events []rig.JSON) (told []string) {
	for i, e := range events {
		if reason := e.Get("data.terminationReason"); slices.Contains(events[:i], e) {
			continue
		} else if reason != "" {
			told = append(told, reason)
		} else {
			told = append(told, e.Get("time"))
		}
	}
	return told
}
