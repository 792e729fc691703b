package subscriptions

import (
	"github.com/google/uuid"

	"swapd/delivery"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// reason is why a subscription ends, in CAMARA's words.
type reason string

const (
	maxEventsReached reason = "MAX_EVENTS_REACHED"
	expired          reason = "SUBSCRIPTION_EXPIRED"
	tokenExpired     reason = "ACCESS_TOKEN_EXPIRED"
	deleted          reason = "SUBSCRIPTION_DELETED"
	terminated       reason = "NETWORK_TERMINATED"
	// retentionOver removes a subscription that ended long ago. It is internal, and sends no event.
	retentionOver reason = "forgotten"
)

type createCommand struct {
	Subscription Subscription `json:"subscription"`
	ClientQuota  int64        `json:"clientQuota"`
	LineQuota    int64        `json:"lineQuota"`
}

func (s *Service) applyCreate(tx *store.Tx, c createCommand) error {
	sub := &c.Subscription
	var onThisLine int64
	for _, other := range records.Prefixed(tx, sub.Line.Key()) {
		if other.Client != sub.Client || other.Ended != 0 || wasRemoved(tx, &other) {
			continue
		}
		if other.Kind == sub.Kind && other.Sink.URL == sub.Sink.URL && other.Sink.SecretsID == sub.Sink.SecretsID && other.Anonymous == sub.Anonymous &&
			other.Expires == sub.Expires && other.MaxEvents == sub.MaxEvents && other.TokenExpires == sub.TokenExpires && other.Version == sub.Version {
			return ErrDuplicate
		}
		onThisLine++
	}
	switch {
	case onThisLine >= c.LineQuota:
		return ErrLineQuota
	case counts.Count(tx, store.Name(sub.Client), 0) >= c.ClientQuota:
		return ErrClientQuota
	}
	addToCounts(tx, sub, 1)
	byClient.Put(tx, sub.clientKey(), sub.Line.Key())
	records.Put(tx, sub.key(), *sub)
	s.setTimer(tx, sub)
	// A swap that was detected while this command was on its way found no subscription, so check the line again.
	tx.OnCommit(func() { s.worklist.addLines([]ident.Number{sub.Line}) })
	return nil
}

func addToCounts(tx *store.Tx, sub *Subscription, delta int64) {
	counts.Count(tx, store.Name(sub.Client), delta)
	counts.Count(tx, totalKey, delta)
}

func (s *Service) setTimer(tx *store.Tx, sub *Subscription) {
	if key := sub.timerKey(); key != nil {
		timers.Put(tx, key, store.Uint(uint64(sub.graceEnd())))
		tx.OnCommit(s.wakeTimers.Notify)
	}
}

func clearTimer(tx *store.Tx, sub *Subscription) {
	if key := sub.timerKey(); key != nil {
		timers.Delete(tx, key)
	}
}

// step advances one subscription: it queues an event for each of the swaps, and then ends the subscription if End
// is set.
type step struct {
	Line  ident.Number   `json:"line"`
	ID    uuid.UUID      `json:"id"`
	Swaps []ident.Millis `json:"swaps,omitzero"`
	End   reason         `json:"end,omitzero"`
}

// advanceCommand queues due events, moves cursors and ends subscriptions, in one transaction.
type advanceCommand struct {
	At    ident.Millis `json:"at"`
	Steps []step       `json:"steps"`
}

func (s *Service) applyAdvance(tx *store.Tx, c advanceCommand) error {
	for _, step := range c.Steps {
		sub, ok := records.Get(tx, recordKey(step.Line, step.ID))
		if !ok {
			continue
		}
		if wasRemoved(tx, &sub) {
			step.Swaps, step.End = nil, terminated
		}
		if sub.Ended == 0 {
			s.enqueueSwaps(tx, &sub, step.Swaps, c.At)
		}
		if sub.Ended == 0 && step.End != "" {
			s.end(tx, &sub, step.End, c.At)
		}
		if step.End == deleted || step.End == retentionOver || step.End == terminated {
			remove(tx, &sub)
		} else {
			records.Put(tx, sub.key(), sub)
		}
	}
	return nil
}

// enqueueSwaps queues an event for each swap after the cursor, and moves the cursor.
func (s *Service) enqueueSwaps(tx *store.Tx, sub *Subscription, swaps []ident.Millis, now ident.Millis) {
	for _, at := range swaps {
		if at <= sub.Cursor || sub.Expires != 0 && at > sub.Expires {
			continue
		}
		s.config.Outbox.Enqueue(tx, swappedEvent(sub, at, now))
		sub.Cursor = at
		sub.Sent++
		if sub.Sent == sub.MaxEvents {
			s.end(tx, sub, maxEventsReached, now)
			return
		}
	}
}

// end queues the subscription-ended event. The caller saves or removes the subscription.
func (s *Service) end(tx *store.Tx, sub *Subscription, why reason, now ident.Millis) {
	s.config.Outbox.Enqueue(tx, endedEvent(sub, why, now))
	s.markEnded(tx, sub, now)
}

func (s *Service) markEnded(tx *store.Tx, sub *Subscription, now ident.Millis) {
	clearTimer(tx, sub)
	addToCounts(tx, sub, -1)
	sub.Ended, sub.Sink.Secrets = now, nil
	s.setTimer(tx, sub)
}

// remove deletes a subscription that has ended.
func remove(tx *store.Tx, sub *Subscription) {
	clearTimer(tx, sub)
	byClient.Delete(tx, sub.clientKey())
	records.Delete(tx, sub.key())
}

// sinkGone ends a subscription without a last event, since the sink has said that it wants none.
func (s *Service) sinkGone(tx *store.Tx, m delivery.Message, at ident.Millis) {
	id, err := uuid.Parse(m.Stream)
	if sub, ok := records.Get(tx, recordKey(m.Line, id)); err == nil && ok && sub.Ended == 0 {
		s.markEnded(tx, &sub, at)
		records.Put(tx, sub.key(), sub)
	}
}

// EndOnLine ends a client's subscriptions on a line and takes it off its watchlists, as a part of applying a command.
// With no client it ends everyone's that were made with a subscriber's token.
func (s *Service) EndOnLine(tx *store.Tx, client string, line ident.Number, now ident.Millis) {
	if client != "" {
		s.dropFromWatchlists(tx, client, line, false, now)
	}
	for _, sub := range onLine(tx, line) {
		if (sub.Client == client || client == "" && sub.Anonymous) && sub.Ended == 0 {
			s.end(tx, &sub, terminated, now)
			records.Put(tx, sub.key(), sub)
		}
	}
}

// Erase removes a line's subscriptions, as a part of applying a command. A client must learn that it is no longer
// covered, so each subscription whose last event has not been delivered gets a new one, without the number.
func (s *Service) Erase(tx *store.Tx, line ident.Number, now ident.Millis) {
	s.dropFromWatchlists(tx, "", line, true, now)
	for _, sub := range onLine(tx, line) {
		withoutNumber := sub
		withoutNumber.Line = 0
		if sub.Ended == 0 {
			s.config.Outbox.Enqueue(tx, endedEvent(&withoutNumber, terminated, now))
			s.markEnded(tx, &sub, now)
		} else if sink, waiting := s.config.Outbox.Waiting(tx, line, sub.ID.String()); waiting {
			withoutNumber.Sink = sink
			s.config.Outbox.Enqueue(tx, endedEvent(&withoutNumber, terminated, now))
		}
		remove(tx, &sub)
	}
}
