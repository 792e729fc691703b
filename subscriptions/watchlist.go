package subscriptions

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

// watchlists is keyed by client and name.
const watchlists = store.Table[Watchlist]("watchlists")

// maxWatchlists is for each client. Every swap is looked up in every list.
const maxWatchlists = 100

// The ways in which a request about a watchlist can be refused.
const (
	ErrNoWatchlist       = cmdlog.Refusal("this client has no such watchlist")
	ErrTooManyWatchlists = cmdlog.Refusal("this client has reached the limit of 100 watchlists")
	ErrTooManyPurposes   = cmdlog.Refusal("this watchlist's numbers were added for 255 purposes already")
)

// Watchlist is a client's standing request to be told of the swaps of many lines. It is a subscription on each, stored
// in a few bytes: a number has a cursor for each kind of swap, which works as a subscription's does.
type Watchlist struct {
	ID     uuid.UUID `json:"id"`
	Client string    `json:"client"`
	Name   string    `json:"name"`
	// Sink has no URL if the events go only to the client's event log.
	Sink delivery.Sink `json:"sink"`
	// Since is, by kind, the time after which swaps are reported, or 0 for a kind that is not watched.
	Since [2]ident.Millis `json:"since"`
	// Source is the source of its events.
	Source  string       `json:"source"`
	Created ident.Millis `json:"created"`
	Size    int64        `json:"size"`
	// Purposes are those of the tokens that have added numbers. A token without one has the empty purpose.
	Purposes []string `json:"purposes,omitzero"`
}

// Kinds returns the kinds of swap that it watches.
func (w *Watchlist) Kinds() (kinds []detector.Kind) {
	for kind, since := range w.Since {
		if since != 0 {
			kinds = append(kinds, detector.Kind(kind))
		}
	}
	return kinds
}

func watchlistKey(client, name string) []byte { return append(store.Name(client), name...) }

func (w *Watchlist) key() []byte { return watchlistKey(w.Client, w.Name) }

// listRef names a watchlist in a command. The id tells it from a later one of the same name.
type listRef struct {
	Client string    `json:"client"`
	Name   string    `json:"name"`
	ID     uuid.UUID `json:"id"`
}

func (w *Watchlist) ref() listRef { return listRef{w.Client, w.Name, w.ID} }

func (r listRef) get(tx *store.Tx) (Watchlist, bool) {
	w, ok := watchlists.Get(tx, watchlistKey(r.Client, r.Name))
	return w, ok && w.ID == r.ID
}

type watchlistCommands struct {
	put     cmdlog.Op[Watchlist]
	delete  cmdlog.Op[listRef]
	add     cmdlog.Op[addCommand]
	advance cmdlog.Op[watchCommand]
}

func (s *Service) defineWatchlists(log *cmdlog.Log) watchlistCommands {
	return watchlistCommands{
		put:     cmdlog.Define(log, "watchlist.put/1", s.applyPutWatchlist),
		add:     cmdlog.Define(log, "watchlist.add/1", s.applyAddMembers),
		advance: cmdlog.Define(log, "watchlist.advance/1", s.applyWatchSteps),
		delete: cmdlog.Define(log, "watchlist.delete/1", func(tx *store.Tx, r listRef) error {
			w, ok := r.get(tx)
			if !ok {
				return ErrNoWatchlist
			}
			deleteWatchlist(tx, &w)
			return nil
		}),
	}
}

func (s *Service) applyPutWatchlist(tx *store.Tx, next Watchlist) error {
	w, exists := watchlists.Get(tx, next.key())
	if !exists {
		if len(store.Bucket(watchlists).Keys(tx, store.Name(next.Client))) >= maxWatchlists {
			return ErrTooManyWatchlists
		}
		watchlists.Put(tx, next.key(), next)
		return nil
	}
	w.Sink, w.Source = next.Sink, next.Source
	for kind, since := range next.Since {
		if since != 0 && w.Since[kind] == 0 {
			tx.OnCommit(s.worklist.requestWatchScan)
		}
		if since == 0 || w.Since[kind] == 0 {
			w.Since[kind] = since
		}
	}
	watchlists.Put(tx, w.key(), w)
	return nil
}

func deleteWatchlist(tx *store.Tx, w *Watchlist) {
	for _, key := range blocks.Keys(tx, w.ID[:]) {
		blocks.Delete(tx, key)
	}
	w.resize(tx, -w.Size)
	watchlists.Delete(tx, w.key())
}

// resize counts numbers against the client's quota. The caller saves the list.
func (w *Watchlist) resize(tx *store.Tx, delta int64) {
	w.Size += delta
	counts.Count(tx, store.Name(w.Client), delta)
	counts.Count(tx, watchedKey, delta)
}

// PutWatchlist makes a watchlist, or changes the sink and kinds of the one that has that name.
func (s *Service) PutWatchlist(ctx context.Context, client, name string, sink delivery.Sink, kinds []detector.Kind, source string) (Watchlist, error) {
	w := Watchlist{ID: uuid.New(), Client: client, Name: name, Sink: sink, Source: source, Created: ident.Now()}
	for _, kind := range kinds {
		w.Since[kind] = w.Created.Add(-lookBack)
	}
	// The swaps that are due under a kind that it loses are queued first.
	before, err := s.Watchlist(ctx, client, name)
	if err == nil && slices.ContainsFunc(before.Kinds(), func(kind detector.Kind) bool { return w.Since[kind] == 0 }) {
		if err := s.queueWhole(ctx, &before); err != nil {
			return w, err
		}
	}
	if err := s.watchlists.put(w); err != nil {
		return w, err
	}
	if before.Sink.URL != "" && before.Sink.URL != sink.URL {
		if err := s.config.Outbox.Expedite(client, before.Sink); err != nil {
			return w, err
		}
	}
	return s.Watchlist(ctx, client, name)
}

// Watchlist returns one of a client's watchlists, or ErrNoWatchlist.
func (s *Service) Watchlist(ctx context.Context, client, name string) (Watchlist, error) {
	if err := s.log.Sync(ctx); err != nil {
		return Watchlist{}, err
	}
	w, ok, err := watchlists.Read(s.log.DB(), watchlistKey(client, name))
	if err == nil && !ok {
		err = ErrNoWatchlist
	}
	return w, err
}

// Watchlists returns a client's watchlists, by name. With no client it returns everyone's.
func (s *Service) Watchlists(client string) (all []Watchlist, err error) {
	err = s.log.DB().View(func(tx *store.Tx) error {
		all = watchlistsOf(tx, client)
		return nil
	})
	return all, err
}

func watchlistsOf(tx *store.Tx, client string) (all []Watchlist) {
	var prefix []byte
	if client != "" {
		prefix = store.Name(client)
	}
	for _, w := range watchlists.Prefixed(tx, prefix) {
		all = append(all, w)
	}
	return all
}

// WatchlistsOn returns every client's watchlists that have a line, for operators.
func (s *Service) WatchlistsOn(line ident.Number) (all []Watchlist, err error) {
	err = s.log.DB().View(func(tx *store.Tx) error {
		all = slices.DeleteFunc(watchlistsOf(tx, ""), func(w Watchlist) bool {
			m, _ := (&memberCursor{tx: tx, list: w.ID}).seek(line)
			return m == nil
		})
		return nil
	})
	return all, err
}

// DeleteWatchlist removes a watchlist, after queueing the events that are due to it.
func (s *Service) DeleteWatchlist(ctx context.Context, w *Watchlist) error {
	if err := s.queueWhole(ctx, w); err != nil {
		return err
	}
	return s.watchlists.delete(w.ref())
}

// Numbers returns up to limit of a watchlist's numbers that are above after, in order.
func (s *Service) Numbers(w *Watchlist, after ident.Number, limit int) (numbers []ident.Number, err error) {
	members, err := s.readMembers(w, after+1, limit)
	for _, m := range members {
		numbers = append(numbers, m.line)
	}
	return numbers, err
}

func (s *Service) readMembers(w *Watchlist, from ident.Number, limit int) (members []member, err error) {
	err = s.log.DB().View(func(tx *store.Tx) error {
		for m := range membersFrom(tx, w.ID, from) {
			if len(members) == limit {
				break
			}
			members = append(members, m)
		}
		return nil
	})
	return members, err
}

// Watched returns how many numbers all watchlists have together.
func (s *Service) Watched() (count int64, err error) {
	err = s.log.DB().View(func(tx *store.Tx) error {
		count = counts.Count(tx, watchedKey, 0)
		return nil
	})
	return count, err
}

// KindsInUse returns the kinds of swap for which a client has a subscription or a watchlist.
func (s *Service) KindsInUse(client string) (kinds []detector.Kind, err error) {
	err = s.log.DB().View(func(tx *store.Tx) error {
		lists := watchlistsOf(tx, client)
		for _, kind := range []detector.Kind{detector.Device, detector.SIM} {
			subscribed, _ := byClient.First(tx, clientPrefix(client, kind))
			if subscribed != nil || slices.ContainsFunc(lists, func(w Watchlist) bool { return w.Since[kind] != 0 }) {
				kinds = append(kinds, kind)
			}
		}
		return nil
	})
	return kinds, err
}
