package delivery

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
	"sync"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const (
	// clientCounts is keyed by client, and then one of the marks below.
	clientCounts = store.Bucket("outbox-client-counts")
	// queueHealths is keyed by client and queue name. It has the queues that have a backlog, and those of registered
	// endpoints.
	queueHealths = store.Table[queueHealth]("outbox-health")

	pendingMark = 'p'
	deadMark    = 'd'
	backlogMark = 'q' // The queue's name follows.
)

func clientKey(client string, mark byte) []byte { return append(store.Name(client), mark) }

func backlogKey(client, queueName string) []byte {
	return append(clientKey(client, backlogMark), queueName...)
}

func healthKey(client, queueName string) []byte { return append(store.Name(client), queueName...) }

func countPending(tx *store.Tx, e *entry, delta int64) {
	name := e.queueName()
	counters.Count(tx, pendingCount, delta)
	clientCounts.Count(tx, clientKey(e.Client, pendingMark), delta)
	if clientCounts.Count(tx, backlogKey(e.Client, name), delta) == 0 && e.Sink.endpointID() == "" {
		queueHealths.Delete(tx, healthKey(e.Client, name))
	}
}

func countDead(tx *store.Tx, e *entry, delta int64) {
	counters.Count(tx, deadCount, delta)
	clientCounts.Count(tx, clientKey(e.Client, deadMark), delta)
}

// Health says how deliveries to an endpoint are going. It is the same on every node.
type Health struct {
	// Backlog counts the messages that wait for it.
	Backlog     int64        `json:"backlog"`
	LastSuccess ident.Millis `json:"lastSuccess,omitzero"`
	LastError   Attempt      `json:"lastError,omitzero"`
	// HeldUntil is when its latest Retry-After ends.
	HeldUntil ident.Millis `json:"heldUntil,omitzero"`
}

// queueHealth is a Health as it is stored, without the backlog.
type queueHealth Health

// Pack lists the fields that are stored.
func (h *queueHealth) Pack(f *store.Fields) {
	store.Number(f, &h.LastSuccess)
	h.LastError.pack(f)
	store.Number(f, &h.HeldUntil)
}

func (h queueHealth) merge(other queueHealth) queueHealth {
	h.Backlog += other.Backlog
	h.LastSuccess = max(h.LastSuccess, other.LastSuccess)
	h.HeldUntil = max(h.HeldUntil, other.HeldUntil)
	if other.LastError.At >= h.LastError.At {
		h.LastError = other.LastError
	}
	return h
}

// healthChanges gathers what one command's results say of each queue, so that each is written once.
type healthChanges map[string]queueHealth

func (c healthChanges) add(queueName string, result attemptResult) {
	change := queueHealth{LastError: result.Attempt}
	if result.Outcome == success {
		change = queueHealth{LastSuccess: result.Attempt.At}
	}
	if result.Outcome == retry && result.holdsEndpoint() {
		change.HeldUntil = result.Due
	}
	c[queueName] = c[queueName].merge(change)
}

func (o *Outbox) saveHealth(tx *store.Tx, changes healthChanges) {
	for name, change := range changes {
		endpoint, _, client := splitQueueName(name)
		if !strings.HasPrefix(endpoint, registeredMark) && clientCounts.Count(tx, backlogKey(client, name), 0) == 0 {
			continue
		}
		before, _ := queueHealths.Get(tx, healthKey(client, name))
		queueHealths.Put(tx, healthKey(client, name), before.merge(change))
		if change.HeldUntil != 0 {
			tx.OnCommit(func() { o.withQueue(name, func(q *endpointQueue) { q.heldUntil = max(q.heldUntil, change.HeldUntil) }) })
		}
	}
}

func readHealth(tx *store.Tx, client, queueName string) queueHealth {
	health, _ := queueHealths.Get(tx, healthKey(client, queueName))
	health.Backlog = clientCounts.Count(tx, backlogKey(client, queueName), 0)
	if health.HeldUntil <= ident.Now() {
		health.HeldUntil = 0
	}
	return health
}

// ClientStats are one client's figures.
type ClientStats struct {
	Client        string
	Pending, Dead int64
	// Oldest is the age of its oldest pending message.
	Oldest time.Duration
	// Successes and Failures count this process's attempts.
	Successes, Failures uint64
}

// maxTrackedClients bounds the clients that have figures of their own. The others share those of OtherClients.
const maxTrackedClients = 200

// OtherClients is the name under which clients past the limit are counted. No registered client can have it.
const OtherClients = "(others)"

// clientTracker holds what is kept in memory about each client.
type clientTracker struct {
	mu     sync.Mutex
	byName map[string]*trackedClient
}

type trackedClient struct {
	name                string
	successes, failures uint64
	// oldestFrom is a number before which the client has no pending message.
	oldestFrom uint64
}

// get adds a client if there is room. The caller holds mu.
func (t *clientTracker) get(client string) *trackedClient {
	if t.byName[client] == nil && len(t.byName) >= maxTrackedClients {
		client = OtherClients
	}
	if t.byName[client] == nil {
		client = strings.Clone(client)
		t.byName[client] = &trackedClient{name: client}
	}
	return t.byName[client]
}

func (t *clientTracker) count(client string, succeeded bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if succeeded {
		t.get(client).successes++
	} else {
		t.get(client).failures++
	}
}

// ClientStats returns the figures of each client that has had messages, by name.
func (o *Outbox) ClientStats() (all []ClientStats, err error) {
	o.statsMu.Lock()
	defer o.statsMu.Unlock()
	stats := map[*trackedClient]ClientStats{}
	err = o.db.View(func(tx *store.Tx) error {
		for client := range clientCounts.Names(tx) {
			o.tracker.mu.Lock()
			tracked := o.tracker.get(client)
			o.tracker.mu.Unlock()
			s := stats[tracked]
			s.Dead += clientCounts.Count(tx, clientKey(client, deadMark), 0)
			if count := clientCounts.Count(tx, clientKey(client, pendingMark), 0); count > 0 {
				s.Pending += count
				s.Oldest = max(s.Oldest, tracked.oldestPending(tx, client))
			}
			stats[tracked] = s
		}
		return nil
	})
	o.tracker.mu.Lock()
	defer o.tracker.mu.Unlock()
	for _, tracked := range o.tracker.byName {
		s := stats[tracked]
		s.Client, s.Successes, s.Failures = tracked.name, tracked.successes, tracked.failures
		all = append(all, s)
	}
	slices.SortFunc(all, func(a, b ClientStats) int { return cmp.Compare(a.Client, b.Client) })
	return all, err
}

// oldestPending searches the client's log from where it found the answer last time. The caller holds statsMu.
func (c *trackedClient) oldestPending(tx *store.Tx, client string) time.Duration {
	first, _ := store.Bucket(pending).First(tx, nil)
	if first == nil {
		return 0
	}
	for key, queued := range byClient.Within(tx, store.Name(client), logKey(client, max(c.oldestFrom, seqIn(first)))) {
		if _, ok := store.Bucket(pending).Get(tx, key[len(key)-8:]); ok {
			if client == c.name {
				c.oldestFrom = seqIn(key)
			}
			return max(0, ident.Now().Sub(ident.Millis(binary.BigEndian.Uint64(queued))))
		}
	}
	return 0
}
