package delivery

import (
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
	Shares  *shard.Held
	Log     *slog.Logger
}

// stopGrace lets requests that are under way finish, which spares their sinks a repeat after a restart.
const stopGrace = 2 * time.Second

// Outbox holds messages and delivers them.
type Outbox struct {
	config   Config
	db       *store.DB
	commands commands
	// Clients' sinks are reached through a guard, and the operator's own directly.
	guarded, own route
	onGone       []func(*store.Tx, Message, ident.Millis)

	mu         sync.Mutex
	lanes      map[string]*lane
	waiting    []*lane // New, and without a goroutine yet.
	hosts      gates
	clients    gates
	unrecorded []unrecorded

	bell, resultBell    worker.Bell
	rescan              atomic.Bool
	successes, failures atomic.Uint64
}

// New defines the outbox's commands on log.
func New(log *cmdlog.Log, config Config) *Outbox {
	o := &Outbox{
		config: config, db: log.DB(), bell: worker.NewBell(), resultBell: worker.NewBell(),
		guarded: newRoute(config.Sinks), own: newRoute(config.Sinks.unguarded()),
		lanes: map[string]*lane{}, hosts: gates{size: perHost}, clients: gates{size: perClient},
	}
	o.commands = o.define(log)
	o.rescan.Store(true)
	config.Shares.OnChange(func() { o.rescan.Store(true); o.bell.Ring() })
	return o
}

// Run delivers until ctx ends.
func (o *Outbox) Run(ctx context.Context) error {
	sending, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var work sync.WaitGroup
	work.Go(func() { worker.Work(ctx, o.config.Log, "sweeping the outbox", nil, o.sweep) })
	work.Go(func() { worker.Work(ctx, o.config.Log, "recording deliveries", o.resultBell, o.record) })
	worker.Work(ctx, o.config.Log, "reading the outbox", o.bell, func(context.Context) (time.Duration, error) {
		if o.rescan.Swap(false) {
			if err := o.findLanes(); err != nil {
				o.rescan.Store(true)
				return 0, err
			}
		}
		o.mu.Lock()
		defer o.mu.Unlock()
		for _, l := range o.waiting {
			work.Go(func() { l.run(ctx, sending) })
		}
		o.waiting = nil
		return worker.Never, nil
	})
	defer time.AfterFunc(stopGrace, abort).Stop()
	work.Wait()
	o.recordRest(ctx)
	o.guarded.transport.CloseIdleConnections()
	o.own.transport.CloseIdleConnections()
	return nil
}

// findLanes opens a lane for each that has letters on disk, with one seek for each.
func (o *Outbox) findLanes() error {
	return o.db.View(func(tx *store.Tx) error {
		for from, more := []byte{}, true; more; {
			more = false
			for key := range heads.From(tx, from) {
				name, _ := store.CutName(key)
				o.poke(name, head{}, false)
				from, more = append(store.Name(name), 0xff), true
				break
			}
		}
		return nil
	})
}

// lane names the letter's lane: its sink's endpoint and host, and its client.
func (l *letter) lane() string { return l.Sink.Endpoint + " " + l.Sink.Host + " " + l.Client }

// poke tells a lane that it has a new head.
func (o *Outbox) poke(name string, h head, untried bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	l := o.lanes[name]
	if l == nil {
		parts := strings.SplitN(name, " ", 3)
		host, client := parts[1], parts[2]
		l = &lane{outbox: o, name: name, host: host, client: client, bell: worker.NewBell(), busy: map[uint64]bool{}}
		l.passage = passage{o.clients.join(client), o.hosts.join(host)}
		o.lanes[name], o.waiting = l, append(o.waiting, l)
		o.bell.Ring()
	}
	l.poked = true
	if untried {
		l.newest = h
	}
	l.bell.Ring()
}

// retire closes a lane that found nothing on disk, unless something has come since it looked.
func (o *Outbox) retire(l *lane) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if l.poked || len(l.busy) > 0 {
		return false
	}
	delete(o.lanes, l.name)
	o.hosts.leave(l.host)
	o.clients.leave(l.client)
	return true
}
