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
	db       *store.DB
	commands commands
	// Clients' sinks are reached through a guard, and the operator's own directly.
	guarded, own sinkClient
	onGone       []func(*store.Tx, Message, ident.Millis)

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
	o := &Outbox{
		config: config, db: log.DB(), wakeDispatcher: worker.NewSignal(), wakeRecorder: worker.NewSignal(),
		guarded: newSinkClient(config.Sinks), own: newSinkClient(config.Sinks.unguarded()),
		queues: map[string]*endpointQueue{}, hosts: semaphores{size: maxPerHost}, clients: semaphores{size: maxPerClient},
	}
	o.commands = o.define(log)
	o.rescan.Store(true)
	config.Shards.OnChange(func() {
		o.rescan.Store(true)
		o.wakeDispatcher.Notify()
	})
	return o
}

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

// openQueues opens a queue for each endpoint that has entries on disk. It costs one seek for each.
func (o *Outbox) openQueues() error {
	return o.db.View(func(tx *store.Tx) error {
		for from, more := []byte{}, true; more; {
			more = false
			for key := range heads.From(tx, from) {
				name, _ := store.CutName(key)
				o.notifyQueue(name, head{}, false)
				from, more = append(store.Name(name), 0xff), true
				break
			}
		}
		return nil
	})
}

// queueName identifies the entry's queue by its sink's endpoint and host, and its client.
func (e *entry) queueName() string { return e.Sink.Endpoint + " " + e.Sink.Host + " " + e.Client }

// notifyQueue tells a queue that it has a new head, and opens the queue if needed.
func (o *Outbox) notifyQueue(name string, h head, untried bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	q := o.queues[name]
	if q == nil {
		parts := strings.SplitN(name, " ", 3)
		host, client := parts[1], parts[2]
		q = &endpointQueue{outbox: o, name: name, host: host, client: client, wake: worker.NewSignal(), busy: map[uint64]bool{}}
		q.limits = limits{o.clients.retain(client), o.hosts.retain(host)}
		o.queues[name], o.unstarted = q, append(o.unstarted, q)
		o.wakeDispatcher.Notify()
	}
	q.notified = true
	if untried {
		q.newest = h
	}
	q.wake.Notify()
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
