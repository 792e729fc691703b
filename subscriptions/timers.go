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
	// An expiry waits until the feed has been read up to it, or a swap from just before would go untold.
	// maxExpiryDelay bounds that wait.
	maxExpiryDelay = 24 * time.Hour
	// lookAgain is for a timer that is due, and waits for the feed or for another node.
	lookAgain = 250 * time.Millisecond
)

// fireTimers reads only the timers that are due, and the first that is not.
func (s *Service) fireTimers(ctx context.Context) (time.Duration, error) {
	if err := s.endRemoved(ctx); err != nil {
		return 0, err
	}
	now, readThrough, wait := ident.Now(), ident.At(s.config.ReadThrough()), worker.Never
	var due []Subscription
	err := s.log.DB().View(func(tx *store.Tx) error {
		for key, patience := range timers.From(tx, nil) {
			at, record := ident.Millis(binary.BigEndian.Uint64(key)), key[8:]
			if at > now {
				wait = min(wait, at.Sub(now), time.Minute) // The wall clock may be set meanwhile.
				break
			}
			wait = lookAgain
			if !s.config.Shares.HasLine(ident.NumberIn(record)) || readThrough < at && now < ident.Millis(binary.BigEndian.Uint64(patience)) {
				continue
			}
			sub, _ := records.Get(tx, record)
			if due = append(due, sub); len(due) == perStep {
				break
			}
		}
		return nil
	})
	if err != nil || len(due) == 0 {
		return max(wait, 10*ident.Now().Sub(now)), err // Very many may be waiting, and looking takes time.
	}
	steps := make([]step, len(due))
	for i := range due {
		if steps[i], err = s.catchUp(&due[i]); err != nil {
			return 0, err
		}
		_, steps[i].End = due[i].deadline()
	}
	return 0, s.take(steps)
}

// patience returns until when the subscription's deadline may wait for the feed, or 0.
func (s *Subscription) patience() ident.Millis {
	at, why := s.deadline()
	switch {
	case why != expired:
		return 0
	case s.TokenExpires != 0:
		return min(at.Add(maxExpiryDelay), s.TokenExpires.Add(-time.Minute))
	}
	return at.Add(maxExpiryDelay)
}
