package subscriptions

import (
	"context"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// removals holds, by client, when it was removed, until its subscriptions have all been ended. There may
// be a million, which is too many for one transaction.
const removals = store.Table[removal]("subscriptions-removals")

type removal struct {
	Client string       `json:"client"`
	At     ident.Millis `json:"at"`
}

// EndClient ends all of a client's subscriptions, as a part of applying a command. They get no more swap events
// from here on. Their subscription-ended events are queued in the background.
func (s *Service) EndClient(tx *store.Tx, client string, now ident.Millis) {
	removals.Put(tx, []byte(client), removal{client, now})
	tx.OnCommit(s.wakeTimers.Notify)
}

func wasRemoved(tx *store.Tx, sub *Subscription) bool {
	r, ok := removals.Get(tx, []byte(sub.Client))
	return ok && sub.Started <= r.At
}

func applyFinishRemoval(tx *store.Tx, c removal) error {
	if r, _ := removals.Get(tx, []byte(c.Client)); r == c {
		removals.Delete(tx, []byte(c.Client))
	}
	return nil
}

// endRemoved ends the subscriptions of removed clients. In a cluster, the node that has shard 0 does this.
func (s *Service) endRemoved(ctx context.Context) error {
	for s.config.Shards.Has(0) {
		var r removal
		err := s.log.DB().View(func(tx *store.Tx) error {
			r, _ = removals.First(tx, nil)
			return nil
		})
		if err != nil || r.Client == "" {
			return err
		}
		if err := s.endAll(ctx, r); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) endAll(ctx context.Context, r removal) error {
	for from := []byte{}; from != nil; {
		var steps []step
		err := s.log.DB().View(func(tx *store.Tx) error {
			var subs []Subscription
			subs, from = ofClient(tx, store.Name(r.Client), from, 0)
			for _, sub := range subs {
				if sub.Started <= r.At {
					steps = append(steps, step{Line: sub.Line, ID: sub.ID, End: terminated})
				}
			}
			return ctx.Err()
		})
		if err == nil {
			err = s.appendSteps(steps)
		}
		if err != nil {
			return err
		}
	}
	return s.finishRemoval(r)
}
