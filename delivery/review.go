package delivery

import "swapd/internal/storage/store"

// These make a message a dead letter without sending it.
const (
	ErrWithheld = failure("not sent: the subscriber has refused this client")
	ErrNoSink   = failure("not sent: its watchlist no longer has a sink")
)

// BeforeAttempt has review called with a copy of each message that is about to be sent, in the transaction that reads it. It may
// change the sink, or return an error, which fails the attempt. It must be set before Run.
func (o *Outbox) BeforeAttempt(review func(*store.Tx, *Message) error) { o.review = review }

// reviewedEntry is a pending entry as its review has left it.
type reviewedEntry struct {
	entry
	// target is that of the stored sink, by which the queue knows the entry.
	target    target
	reviewErr error
}

// readReviewed returns a pending entry for an attempt, or nil if there is none that can be read.
func (o *Outbox) readReviewed(seq uint64) (reviewed *reviewedEntry) {
	err := o.db.View(func(tx *store.Tx) error {
		e, found := pending.Get(tx, store.Uint(seq))
		if !found {
			return nil
		}
		reviewed = &reviewedEntry{entry: e, target: e.Sink.target()}
		if o.review == nil {
			return nil
		}
		return o.review(tx, &reviewed.Message)
	})
	if reviewed != nil {
		reviewed.reviewErr = err
	}
	return reviewed
}
