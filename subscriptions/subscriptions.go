// Package subscriptions is the life cycle of subscriptions, and decides which events are due to whom.
//
// A subscription holds a cursor: the time of the last swap that it was told of. An event is due when its
// line has a newer swap. Queueing the event moves the cursor in the same transaction, so queueing twice is
// harmless, and a scan at start finds whatever a crash left out.
package subscriptions

import (
	"context"
	"log/slog"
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
	// lookBack is how old a swap may be that is reported to a new subscription because it was still on its
	// way. Older ones are back-filled history.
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
}

// Subscription is a client's standing request to be told of one line's swaps of one kind.
type Subscription struct {
	Terms
	ID      uuid.UUID    `json:"id"`
	Started ident.Millis `json:"started"`
	Ended   ident.Millis `json:"ended,omitzero"`
	Cursor  ident.Millis `json:"cursor"`
	Sent    int64        `json:"sent,omitzero"`
}

// Active reports whether a swap that happened now would be reported.
func (s *Subscription) Active() bool {
	return s.Ended == 0 && (s.Expires == 0 || s.Expires > ident.Now())
}

// Config holds the quotas, and what subscriptions need from elsewhere.
type Config struct {
	// ClientQuota and LineQuota bound one client's active subscriptions, in all and on one line.
	ClientQuota, LineQuota int64

	Lines  *detector.Detector
	Outbox *delivery.Outbox
	// ReadThrough returns a moment before which every attach has been recorded.
	ReadThrough func() time.Time
	Shares      *shard.Held
	Log         *slog.Logger
}

// Service holds all subscriptions.
type Service struct {
	config   Config
	log      *cmdlog.Log
	create   cmdlog.Op[creation]
	advance  cmdlog.Op[advances]
	finished cmdlog.Op[removal]

	notifier notifier
	timers   worker.Bell
}

// New defines the commands of subscriptions on log, and starts listening for swaps.
func New(log *cmdlog.Log, config Config) *Service {
	s := &Service{config: config, log: log, timers: worker.NewBell()}
	s.notifier.bell, s.notifier.rescan = worker.NewBell(), true
	s.create = cmdlog.Define(log, "subscription.create/1", s.applyCreation)
	s.advance = cmdlog.Define(log, "subscription.advance/1", s.applyAdvances)
	s.finished = cmdlog.Define(log, "subscription.client-ended/1", applyFinished)
	config.Lines.OnSwap(s.notifier.swapped)
	config.Outbox.OnGone(s.sinkGone)
	config.Shares.OnChange(func() { s.notifier.scanAll(); s.timers.Ring() })
	return s
}

// Run queues events and ends subscriptions on time, until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	var work sync.WaitGroup
	work.Go(func() { worker.Work(ctx, s.config.Log, "queueing events", s.notifier.bell, s.queueEvents) })
	worker.Work(ctx, s.config.Log, "ending subscriptions", s.timers, s.fireTimers)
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
	return sub, s.create(creation{sub, s.config.ClientQuota, s.config.LineQuota})
}

// Delete ends a subscription, after the events that are due to it, and removes it.
func (s *Service) Delete(sub Subscription) error {
	due, err := s.catchUp(&sub)
	if err != nil {
		return err
	}
	due.End = deleted
	return s.advance(advances{At: ident.Now(), Steps: []step{due}})
}

// Count returns how many subscriptions are active.
func (s *Service) Count() (count int64, err error) {
	err = s.log.DB().View(func(tx *store.Tx) error { count = counts.Count(tx, totalKey, 0); return nil })
	return count, err
}
