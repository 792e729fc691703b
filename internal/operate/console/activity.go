package console

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"swapd/internal/operate/inspect"
	"swapd/internal/worker"
)

const (
	sampleEvery = 10 * time.Second
	keptMinutes = 24 * 60
)

// series is one of the things that are counted over time.
type series int

const (
	attaches series = iota
	rejects
	swaps
	requests
	requestErrors
	deliveries
	failedAttempts
	seriesCount
)

type counts [seriesCount]uint64

func (c *counts) add(more counts) {
	for s, n := range more {
		c[s] += n
	}
}

// history is what has been counted in each minute of the last day. It has only the minutes in which something was.
type history struct {
	totals  counts
	minutes []minute
}

type minute struct {
	// number counts from the Unix epoch.
	number int64
	counts
}

func minuteOf(t time.Time) int64 { return t.Unix() / 60 }

// record takes the totals since the start, and puts what they have grown by in the present minute.
func (h *history) record(now time.Time, totals counts) {
	var grown counts
	for s, total := range totals {
		grown[s] = total - min(total, h.totals[s])
	}
	h.totals.add(grown)
	present := minuteOf(now)
	h.minutes = slices.DeleteFunc(h.minutes, func(m minute) bool { return m.number <= present-keptMinutes })
	switch n := len(h.minutes); {
	case grown == counts{}:
	case n > 0 && h.minutes[n-1].number >= present:
		h.minutes[n-1].add(grown)
	default:
		h.minutes = append(h.minutes, minute{present, grown})
	}
}

// sum returns the counts of the minutes from one up to, but without, another.
func (h *history) sum(from, to int64) (sum counts) {
	first, _ := slices.BinarySearchFunc(h.minutes, from, func(m minute, from int64) int { return int(m.number - from) })
	for _, m := range h.minutes[first:] {
		if m.number >= to {
			break
		}
		sum.add(m.counts)
	}
	return sum
}

// activity is the recent past of the node, and of each client. It is in memory only, and so begins with the process.
type activity struct {
	began time.Time

	mu       sync.Mutex
	node     history
	byClient map[string]*history
}

func newActivity(now time.Time) *activity {
	return &activity{began: now, byClient: map[string]*history{}}
}

// ofNode returns a copy of the node's history, and ofClient one of a client's.
func (a *activity) ofNode() history {
	a.mu.Lock()
	defer a.mu.Unlock()
	return history{minutes: slices.Clone(a.node.minutes)}
}

func (a *activity) ofClient(name string) history {
	a.mu.Lock()
	defer a.mu.Unlock()
	if h := a.byClient[name]; h != nil {
		return history{minutes: slices.Clone(h.minutes)}
	}
	return history{}
}

// Run samples the node's counters until ctx ends.
func (c *Console) Run(ctx context.Context) error {
	for worker.Sleep(ctx, sampleEvery) {
		_, _ = c.sample() // The next sample makes up for one that fails.
	}
	return nil
}

// figures are those of one moment.
type figures struct {
	status  inspect.Status
	clients []inspect.ClientSummary
}

// sample reads the present figures, and brings the histories up to date with them.
func (c *Console) sample() (now figures, err error) {
	var clientsErr error
	now.clients, clientsErr = c.config.Clients.List()
	now.status, err = c.config.Status()
	if err = cmp.Or(err, clientsErr); err == nil {
		c.activity.record(time.Now(), &now)
	}
	return now, err
}

func (a *activity) record(at time.Time, now *figures) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := &now.status
	node := counts{attaches: s.Accepted, rejects: s.Rejected, swaps: s.DeviceSwaps + s.SIMSwaps, deliveries: s.Delivered, failedAttempts: s.Failed}
	for _, client := range now.clients {
		errors := client.Rejected + client.Failed
		own := counts{requests: client.Answered + errors, requestErrors: errors, deliveries: client.Successes, failedAttempts: client.Failures}
		node[requests] += own[requests]
		node[requestErrors] += errors
		if a.byClient[client.Client] == nil && own != (counts{}) {
			a.byClient[client.Client] = &history{}
		}
		if h := a.byClient[client.Client]; h != nil {
			h.record(at, own)
		}
	}
	a.node.record(at, node)
}
