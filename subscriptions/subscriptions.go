// Package subscriptions manages the life cycle of subscriptions, and decides which events are due to whom.
//
// A subscription has a cursor: the time of the last swap for which it got an event. An event is due when its line
// has a newer swap. Queueing the event moves the cursor in the same transaction. So queueing twice is harmless,
// and a scan of all subscriptions at start finds whatever a crash left out. A Watchlist does the same for many lines.
package subscriptions

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
	"swapd/internal/worker/shard"
)

const (
	// lookBack is how far before its creation a subscription still gets events. It covers swaps whose records were
	// still on their way. Older swaps are treated as history, and send none.
	lookBack = time.Hour
	// keepEnded is how long a subscription can be read after it has ended by itself.
	keepEnded = 7 * 24 * time.Hour
)

// The ways in which a request can be refused.
const (
	ErrNotFound    = cmdlog.Refusal("there is no such subscription")
	ErrDuplicate   = cmdlog.Refusal("an identical subscription is already active")
	ErrClientQuota = cmdlog.Refusal("this client has reached its quota of active subscriptions")
	ErrLineQuota   = cmdlog.Refusal("this client has reached its quota of active subscriptions on this line")
)

// Terms are what a client asks for.
type Terms struct {
	Kind   detector.Kind `json:"kind"`
	Client string        `json:"client"`
	Line   ident.Number  `json:"line"`
	// Anonymous says that the client named the line by a token, and is never to be told its number.
	Anonymous bool          `json:"anonymous,omitzero"`
	Sink      delivery.Sink `json:"sink"`
	// TokenExpires is when the sink stops accepting the credential that it gave.
	TokenExpires ident.Millis `json:"tokenExpires,omitzero"`
	Expires      ident.Millis `json:"expires,omitzero"`
	MaxEvents    int64        `json:"maxEvents,omitzero"`
	// Source is the source of its events.
	Source string `json:"source"`
	// Version is set if it was made through an earlier version of the API, whose events it gets.
	Version string `json:"version,omitzero"`
}

// Subscription is a client's standing request to be told of one line's swaps of one kind.
type Subscription struct {
	Terms
	ID      uuid.UUID    `json:"id"`
	Started ident.Millis `json:"started"`
	Ended   ident.Millis `json:"ended,omitzero"`
	// Cursor is the time after which a swap gets an event.
	Cursor ident.Millis `json:"cursor"`
	// Sent counts the swap events that have been queued.
	Sent int64 `json:"sent,omitzero"`
}

// Active reports whether a swap that happened now would be reported.
func (s *Subscription) Active() bool {
	return s.Ended == 0 && (s.Expires == 0 || s.Expires > ident.Now())
}

// Config holds the quotas, and what subscriptions need from elsewhere.
type Config struct {
	// ClientQuota and LineQuota bound one client's active subscriptions, in all and on one line. Each number on
	// a watchlist counts against the first.
	ClientQuota, LineQuota int64

	Lines  *detector.Detector
	Outbox *delivery.Outbox
	// Refuses, if set, reports whether a line's subscriber does not let a client use an API.
	Refuses func(tx *store.Tx, client, api string, line ident.Number) bool
	// MayWatch, if set, reports whether a client may still use some APIs on a line that it put on a watchlist for a purpose.
	MayWatch func(client, purpose string, apis []string, line ident.Number) (bool, error)
	// Watermark returns a moment before which every attach has been recorded.
	Watermark func() time.Time
	// Shards says which lines this node queues events for.
	Shards *shard.Assignment
	Log    *slog.Logger

	// Deprecated: Use Watermark.
	ReadThrough func() time.Time
	// Deprecated: Use Shards.
	Shares *shard.Assignment
}

// Service holds all subscriptions.
type Service struct {
	config        Config
	log           *cmdlog.Log
	create        cmdlog.Op[createCommand]
	advance       cmdlog.Op[advanceCommand]
	finishRemoval cmdlog.Op[removal]
	watchlists    watchlistCommands

	worklist   worklist
	wakeTimers worker.Signal
}

// New defines the commands of subscriptions on log, and starts listening for swaps.
func New(log *cmdlog.Log, config Config) *Service {
	config.Shards = cmp.Or(config.Shards, config.Shares)
	if config.Watermark == nil {
		config.Watermark = config.ReadThrough
	}
	s := &Service{config: config, log: log, wakeTimers: worker.NewSignal()}
	s.worklist.wake = worker.NewSignal()
	s.worklist.rescan, s.worklist.rescanWatchlists = true, true
	s.watchlists = s.defineWatchlists(log)
	s.create = cmdlog.Define(log, "subscription.create/1", s.applyCreate)
	s.advance = cmdlog.Define(log, "subscription.advance/1", s.applyAdvance)
	s.finishRemoval = cmdlog.Define(log, "subscription.client-ended/1", applyFinishRemoval)
	config.Lines.OnSwap(s.worklist.addSwaps)
	config.Outbox.OnGone(s.sinkGone)
	config.Outbox.BeforeAttempt(s.review)
	config.Shards.OnChange(func() {
		s.worklist.requestScan()
		s.wakeTimers.Notify()
	})
	return s
}

// Run queues events and ends subscriptions on time, until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	var work sync.WaitGroup
	work.Go(func() { worker.Loop(ctx, s.config.Log, "queueing events", s.worklist.wake, s.queueEvents) })
	worker.Loop(ctx, s.config.Log, "ending subscriptions", s.wakeTimers, s.fireTimers)
	work.Wait()
	return nil
}

// Create starts a subscription. The line need not have been seen yet.
func (s *Service) Create(terms Terms) (Subscription, error) {
	id, err := uuid.NewV7() // These sort by age, and so does a client's list.
	if err != nil {
		return Subscription{}, err
	}
	sub := Subscription{Terms: terms, ID: id, Started: ident.Now()}
	sub.Cursor = sub.Started.Add(-lookBack)
	if latest, _ := s.config.Lines.Latest(terms.Line, terms.Kind); latest.Swapped {
		sub.Cursor = max(sub.Cursor, latest.At)
	}
	return sub, s.create(createCommand{sub, s.config.ClientQuota, s.config.LineQuota})
}

// Delete ends a subscription, after the events that are due to it, and removes it.
func (s *Service) Delete(sub Subscription) error {
	return s.endAfterDueEvents([]Subscription{sub}, deleted)
}

// EndAfter ends a client's subscriptions to an API on a line that would last beyond a time, as when consent is cut short.
func (s *Service) EndAfter(client, api string, line ident.Number, until ident.Millis) error {
	subs, err := s.OnLine(line)
	if err != nil {
		return err
	}
	return s.endAfterDueEvents(slices.DeleteFunc(subs, func(sub Subscription) bool {
		return sub.Client != client || API(sub.Kind) != api || sub.Ended != 0 || sub.Expires != 0 && sub.Expires <= until
	}), terminated)
}

func (s *Service) endAfterDueEvents(subs []Subscription, why reason) error {
	steps, err := s.dueSteps(subs)
	if err != nil {
		return err
	}
	for i := range steps {
		steps[i].End = why
	}
	return s.appendSteps(steps)
}

// Reseal seals the secrets of all subscriptions with the current key.
func (s *Service) Reseal(ctx context.Context, sinks *delivery.Sinks) error {
	return records.Rewrite(ctx, s.log.DB(), func(sub *Subscription) bool { return sinks.Reseal(&sub.Sink) })
}

// Count returns how many subscriptions are active.
func (s *Service) Count() (count int64, err error) {
	err = s.log.DB().View(func(tx *store.Tx) error {
		count = counts.Count(tx, totalKey, 0)
		return nil
	})
	return count, err
}
