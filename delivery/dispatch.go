package delivery

import (
	"cmp"
	"context"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
	"swapd/internal/worker/shard"
)

// Config holds the settings of delivery and what it needs from elsewhere.
type Config struct {
	// RetryInitial is the first delay, and RetryFor how long after queueing a message is given up.
	RetryInitial, RetryFor time.Duration
	// KeepDead is how long a dead letter can be replayed.
	KeepDead time.Duration
	// KeepEvents is how long a message stays in its client's event log after it has arrived: a week, if it is 0.
	KeepEvents time.Duration
	// Timeout bounds one attempt.
	Timeout time.Duration
	Sinks   *Sinks
	// Secrets returns the keys that sign a client's messages.
	Secrets func(client string) [][]byte
	// Shards says which lines this node delivers for.
	Shards *shard.Assignment
	Log    *slog.Logger

	// Deprecated: Use Shards.
	Shares *shard.Assignment
}

// stopGrace lets requests that are under way finish, which spares their sinks a repeat after a restart.
const stopGrace = 2 * time.Second

// Outbox holds messages and delivers them.
type Outbox struct {
	config   Config
	review   func(*store.Tx, *Message) error
	log      *cmdlog.Log
	db       *store.DB
	commands commands
	// Clients' sinks are reached through a guard, and the operator's own directly.
	guarded, own sinkClient
	onGone       []func(*store.Tx, Message, ident.Millis)
	endpoints    endpointCache

	statsMu sync.Mutex // Held by ClientStats.
	tracker clientTracker

	mu     sync.Mutex
	queues map[string]*endpointQueue
	// unstarted holds new queues, for which Run has not started a goroutine yet.
	unstarted  []*endpointQueue
	hosts      semaphores
	clients    semaphores
	unrecorded []unrecorded

	wakeDispatcher, wakeRecorder worker.Signal
	rescan                       atomic.Bool
	successes, failures          atomic.Uint64
}

// New defines the outbox's commands on log.
func New(log *cmdlog.Log, config Config) *Outbox {
	config.Shards = cmp.Or(config.Shards, config.Shares)
	config.KeepEvents = cmp.Or(config.KeepEvents, 7*24*time.Hour)
	o := &Outbox{
		config: config, log: log, db: log.DB(), wakeDispatcher: worker.NewSignal(), wakeRecorder: worker.NewSignal(),
		guarded: newSinkClient(config.Sinks), own: newSinkClient(config.Sinks.unguarded()),
		queues: map[string]*endpointQueue{}, hosts: semaphores{size: maxPerHost}, clients: semaphores{size: maxPerClient},
		endpoints: endpointCache{byClient: map[string][]*liveEndpoint{}}, tracker: clientTracker{byName: map[string]*trackedClient{}},
	}
	o.commands = o.define(log)
	o.rescan.Store(true)
	config.Shards.OnChange(func() {
		o.rescan.Store(true)
		o.wakeDispatcher.Notify()
	})
	return o
}

// Sync makes the next read see what any node has acknowledged.
func (o *Outbox) Sync(ctx context.Context) error { return o.log.Sync(ctx) }

// Run delivers until ctx ends.
func (o *Outbox) Run(ctx context.Context) error {
	sending, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var work sync.WaitGroup
	work.Go(func() { worker.Loop(ctx, o.config.Log, "sweeping the outbox", nil, o.sweep) })
	work.Go(func() { worker.Loop(ctx, o.config.Log, "recording deliveries", o.wakeRecorder, o.record) })
	worker.Loop(ctx, o.config.Log, "reading the outbox", o.wakeDispatcher, func(context.Context) (time.Duration, error) {
		if o.rescan.Swap(false) {
			if err := o.openQueues(); err != nil {
				o.rescan.Store(true)
				return 0, err
			}
		}
		o.mu.Lock()
		defer o.mu.Unlock()
		for _, q := range o.unstarted {
			work.Go(func() { q.run(ctx, sending) })
		}
		o.unstarted = nil
		return worker.Never, nil
	})
	defer time.AfterFunc(stopGrace, abort).Stop()
	work.Wait()
	o.flushResults(ctx)
	o.guarded.transport.CloseIdleConnections()
	o.own.transport.CloseIdleConnections()
	return nil
}

// openQueues opens a queue for each endpoint that has entries on disk, and has it search them anew.
func (o *Outbox) openQueues() error {
	return o.db.View(func(tx *store.Tx) error {
		for name := range heads.Names(tx) {
			o.notifyQueue(name, head{})
			o.withQueue(name, func(q *endpointQueue) { q.scanned, q.scanDue = head{}, 0 })
		}
		return nil
	})
}

// queueName identifies a queue by a sink's endpoint and host, and its client. A registered endpoint's host may change.
func queueName(sink Sink, client string) string {
	if sink.endpointID() != "" {
		return sink.Endpoint + "  " + client
	}
	return sink.Endpoint + " " + sink.Host + " " + client
}

func splitQueueName(name string) (endpoint, host, client string) {
	parts := strings.SplitN(name, " ", 3)
	return parts[0], parts[1], parts[2]
}

func (e *entry) queueName() string { return queueName(e.Sink, e.Client) }

// notifyQueue tells a queue that it has a new head, and opens the queue if needed.
func (o *Outbox) notifyQueue(name string, h head) {
	o.mu.Lock()
	defer o.mu.Unlock()
	q := o.queues[name]
	if q == nil {
		endpoint, host, client := splitQueueName(name)
		host = o.Current(client, Sink{Endpoint: endpoint, Host: host}).Host
		q = &endpointQueue{outbox: o, name: name, host: host, client: client, wake: worker.NewSignal(), busy: map[uint64]bool{}}
		q.limits = limits{o.clients.retain(client), o.hosts.retain(host)}
		o.queues[name], o.unstarted = q, append(o.unstarted, q)
		o.wakeDispatcher.Notify()
	}
	q.notified = true
	q.takeNew(h)
	q.wake.Notify()
}

// withQueue changes a queue, if it is open, and wakes it.
func (o *Outbox) withQueue(name string, change func(*endpointQueue)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if q := o.queues[name]; q != nil {
		change(q)
		q.wake.Notify()
	}
}

// closeIfIdle closes a queue that found nothing on disk, unless it has been notified since it looked.
func (o *Outbox) closeIfIdle(q *endpointQueue) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if q.notified || len(q.busy) > 0 {
		return false
	}
	delete(o.queues, q.name)
	o.hosts.drop(q.host)
	o.clients.drop(q.client)
	return true
}
