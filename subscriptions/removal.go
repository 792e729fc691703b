package subscriptions

import (
	"context"
	"slices"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// removals holds when a client was removed, or lost the scope for one kind of swap, until its subscriptions have all been
// ended. There may be a million, which is too many for one transaction.
const removals = store.Table[removal]("subscriptions-removals")

type removal struct {
	Client string       `json:"client"`
	At     ident.Millis `json:"at"`
	// Kind, if set, is the only kind of subscription that ends.
	Kind *detector.Kind `json:"kind,omitzero"`
}

func (r removal) key() []byte {
	if r.Kind == nil {
		return []byte(r.Client)
	}
	return append([]byte(r.Client), 0, byte(*r.Kind))
}

// prefix is that of its subscriptions in byClient.
func (r removal) prefix() []byte {
	if r.Kind == nil {
		return store.Name(r.Client)
	}
	return clientPrefix(r.Client, *r.Kind)
}

// EndClient ends all of a client's subscriptions, as a part of applying a command. They get no more swap events
// from here on. Their subscription-ended events are queued in the background.
func (s *Service) EndClient(tx *store.Tx, client string, now ident.Millis) {
	s.startRemoval(tx, removal{Client: client, At: now})
	s.endWatching(tx, client, []detector.Kind{detector.Device, detector.SIM}, now)
}

// EndScopes is EndClient for the subscriptions that needed one of the scopes.
func (s *Service) EndScopes(tx *store.Tx, client string, scopes []string, now ident.Millis) {
	for _, kind := range []detector.Kind{detector.Device, detector.SIM} {
		if slices.Contains(scopes, CreateScope(kind)) {
			s.startRemoval(tx, removal{Client: client, At: now, Kind: &kind})
			s.endWatching(tx, client, []detector.Kind{kind}, now)
		}
	}
}

func (s *Service) startRemoval(tx *store.Tx, r removal) {
	removals.Put(tx, r.key(), r)
	tx.OnCommit(s.wakeTimers.Notify)
}

func wasRemoved(tx *store.Tx, sub *Subscription) bool {
	if key, _ := store.Bucket(removals).First(tx, []byte(sub.Client)); key == nil {
		return false
	}
	whole, _ := removals.Get(tx, removal{Client: sub.Client}.key())
	ofKind, _ := removals.Get(tx, removal{Client: sub.Client, Kind: &sub.Kind}.key())
	return sub.Started <= max(whole.At, ofKind.At)
}

func applyFinishRemoval(tx *store.Tx, c removal) error {
	if r, _ := removals.Get(tx, c.key()); r.At == c.At {
		removals.Delete(tx, c.key())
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
			subs, from = ofClient(tx, r.prefix(), from, 0)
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
