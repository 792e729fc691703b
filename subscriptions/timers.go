package subscriptions

import (
	"context"
	"encoding/binary"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
)

const (
	// maxExpiryDelay bounds how long an expiry waits for the feed. It waits so that a swap from just before the
	// expiry still gets its event.
	maxExpiryDelay = 24 * time.Hour
	// timerPollInterval is how often a timer is checked that is due, but waits for the feed or belongs to another
	// node.
	timerPollInterval = 250 * time.Millisecond
)

// fireTimers ends the subscriptions whose deadline has passed, and returns how long to wait for the next one.
func (s *Service) fireTimers(ctx context.Context) (time.Duration, error) {
	if err := s.endRemoved(ctx); err != nil {
		return 0, err
	}
	now := ident.Now()
	watermark := ident.At(s.config.Watermark())
	wait := worker.Never
	var due []Subscription
	err := s.log.DB().View(func(tx *store.Tx) error {
		for key, graceEnd := range timers.From(tx, nil) {
			at := ident.Millis(binary.BigEndian.Uint64(key))
			record := key[8:]
			if at > now {
				wait = min(wait, at.Sub(now), time.Minute) // The wall clock may be set meanwhile.
				break
			}
			wait = timerPollInterval
			if !s.config.Shards.HasLine(ident.NumberIn(record)) || watermark < at && now < ident.Millis(binary.BigEndian.Uint64(graceEnd)) {
				continue
			}
			sub, _ := records.Get(tx, record)
			due = append(due, sub)
			if len(due) == batchSize {
				break
			}
		}
		return nil
	})
	if err != nil || len(due) == 0 {
		return max(wait, 10*ident.Now().Sub(now)), err // Spend at most a tenth of the time on timers that must wait.
	}
	steps, err := s.dueSteps(due)
	if err != nil {
		return 0, err
	}
	for i := range due {
		_, steps[i].End = due[i].deadline()
	}
	return 0, s.appendSteps(steps)
}

// graceEnd returns until when the subscription's deadline may wait for the feed, or 0 if it must not wait.
func (s *Subscription) graceEnd() ident.Millis {
	at, why := s.deadline()
	switch {
	case why != expired:
		return 0
	case s.TokenExpires != 0:
		return min(at.Add(maxExpiryDelay), s.TokenExpires.Add(-time.Minute))
	}
	return at.Add(maxExpiryDelay)
}
