package subscriptions

import (
	"bytes"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/google/uuid"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const (
	// records is keyed by line and id, so that a swap finds its subscriptions in one seek.
	records = store.Table[Subscription]("subscriptions")
	// byClient is keyed by client, kind and id. Its value is the line.
	byClient = store.Bucket("subscriptions-by-client")
	// timers is keyed by a subscription's next deadline, line and id. The value is the end of the grace period
	// during which the timer may wait for the feed to catch up, or 0.
	timers = store.Bucket("subscriptions-timers")
	// counts has the active subscriptions and watched numbers of each client together, and the total of each.
	counts = store.Bucket("subscriptions-counts")
)

// Pack lists the fields that are stored.
func (s *Subscription) Pack(f *store.Fields) {
	store.Number(f, &s.Kind)
	store.Text(f, &s.Client)
	store.Number(f, &s.Line)
	store.Flag(f, &s.Anonymous)
	s.Sink.Pack(f)
	store.Number(f, &s.TokenExpires)
	store.Number(f, &s.Expires)
	store.Number(f, &s.MaxEvents)
	store.Text(f, &s.Source)
	store.Array(f, s.ID[:])
	store.Number(f, &s.Started)
	store.Number(f, &s.Ended)
	store.Number(f, &s.Cursor)
	store.Number(f, &s.Sent)
	store.Text(f, &s.Version)
}

var (
	totalKey   = []byte{0xff}
	watchedKey = []byte{0xff, 0xff}
)

func recordKey(line ident.Number, id uuid.UUID) []byte { return append(line.Key(), id[:]...) }

func clientPrefix(client string, kind detector.Kind) []byte {
	return append(store.Name(client), byte(kind))
}

func (s *Subscription) key() []byte       { return recordKey(s.Line, s.ID) }
func (s *Subscription) clientKey() []byte { return append(clientPrefix(s.Client, s.Kind), s.ID[:]...) }

// deadline returns when the subscription next changes by itself, if ever, and why.
func (s *Subscription) deadline() (ident.Millis, reason) {
	if s.Ended != 0 {
		return s.Ended.Add(keepEnded), retentionOver
	}
	// The last event must go out while the sink still takes the token.
	tokenEnd := s.TokenExpires.Add(-min(time.Minute, s.TokenExpires.Sub(s.Started)/3))
	if s.TokenExpires != 0 && (s.Expires == 0 || tokenEnd < s.Expires) {
		return tokenEnd, tokenExpired
	}
	return s.Expires, expired
}

// Ends returns when time ends the subscription, if ever. That may be before it expires, since its
// last event must go out while the sink takes its token.
func (s *Subscription) Ends() ident.Millis {
	running := *s
	running.Ended = 0
	at, _ := running.deadline()
	return at
}

func (s *Subscription) timerKey() []byte {
	at, _ := s.deadline()
	if at == 0 {
		return nil
	}
	return slices.Concat(store.Uint(uint64(at)), s.key())
}

// Viewer is who is asking, and so what they may see.
type Viewer struct {
	Client string
	Kind   detector.Kind
	// Line, if set, narrows the view to one line.
	Line ident.Number
	// ByNumber says that the line was named by its number. That hides the subscriptions made by token,
	// or a client could find their numbers by trying.
	ByNumber bool
}

// Get returns a subscription, or ErrNotFound if there is none that the viewer may see.
func (s *Service) Get(ctx context.Context, viewer Viewer, id string) (sub Subscription, err error) {
	parsed, err := uuid.Parse(id)
	if err != nil || parsed.String() != id {
		return sub, ErrNotFound
	}
	if err := s.log.Sync(ctx); err != nil {
		return sub, err
	}
	err = s.log.DB().View(func(tx *store.Tx) error {
		line, ok := byClient.Get(tx, append(clientPrefix(viewer.Client, viewer.Kind), parsed[:]...))
		if !ok || viewer.Line != 0 && viewer.Line != ident.NumberIn(line) {
			return ErrNotFound
		}
		sub, _ = records.Get(tx, recordKey(ident.NumberIn(line), parsed))
		return nil
	})
	return sub, err
}

// List yields the subscriptions that the viewer may see, oldest first, leaving out the first skip. It holds no
// transaction while it yields, so the caller may be slow.
func (s *Service) List(ctx context.Context, viewer Viewer, skip int) iter.Seq2[Subscription, error] {
	return func(yield func(Subscription, error) bool) {
		err := s.log.Sync(ctx)
		for from := []byte{}; err == nil && from != nil; {
			var some []Subscription
			err = s.log.DB().View(func(tx *store.Tx) error {
				if viewer.Line != 0 {
					some = slices.DeleteFunc(onLine(tx, viewer.Line), func(sub Subscription) bool {
						return sub.Client != viewer.Client || sub.Kind != viewer.Kind || sub.Anonymous && viewer.ByNumber
					})
					from = nil
					some = some[min(skip, len(some)):]
				} else {
					some, from = ofClient(tx, clientPrefix(viewer.Client, viewer.Kind), from, skip)
					skip = 0
				}
				return nil
			})
			if slices.ContainsFunc(some, func(sub Subscription) bool { return !yield(sub, nil) }) {
				return
			}
		}
		if err != nil {
			yield(Subscription{}, err)
		}
	}
}

// OnLine returns every client's subscriptions on a line, for operators.
func (s *Service) OnLine(line ident.Number) (all []Subscription, err error) {
	err = s.log.DB().View(func(tx *store.Tx) error {
		all = onLine(tx, line)
		return nil
	})
	return all, err
}

// Newest returns up to limit of a client's subscriptions, newest first, for operators.
func (s *Service) Newest(client string, limit int) (all []Subscription, err error) {
	err = s.log.DB().View(func(tx *store.Tx) error {
		for _, kind := range []detector.Kind{detector.Device, detector.SIM} {
			prefix, key := clientPrefix(client, kind), clientPrefix(client, kind+1)
			for range limit {
				if key = byClient.KeyBefore(tx, key); !bytes.HasPrefix(key, prefix) {
					break
				}
				line, _ := byClient.Get(tx, key)
				sub, _ := records.Get(tx, recordKey(ident.NumberIn(line), uuid.UUID(key[len(prefix):])))
				all = append(all, sub)
			}
		}
		return nil
	})
	slices.SortFunc(all, func(a, b Subscription) int { return bytes.Compare(b.ID[:], a.ID[:]) })
	return all[:min(len(all), limit)], err
}

// QuotasUsed returns how many active subscriptions and watched numbers each client has together.
func (s *Service) QuotasUsed() (map[string]int64, error) {
	used := map[string]int64{}
	err := s.log.DB().View(func(tx *store.Tx) error {
		for key := range counts.From(tx, nil) {
			if !bytes.Equal(key, totalKey) && !bytes.Equal(key, watchedKey) {
				client, _ := store.CutName(key)
				used[client] = counts.Count(tx, key, 0)
			}
		}
		return nil
	})
	return used, err
}

func onLine(tx *store.Tx, line ident.Number) []Subscription { return appendOnLine(nil, tx, line) }

func appendOnLine(all []Subscription, tx *store.Tx, line ident.Number) []Subscription {
	for _, sub := range records.Prefixed(tx, line.Key()) {
		all = append(all, sub)
	}
	return all
}

// batchSize is how many subscriptions are read in one transaction, or named in one command.
const batchSize = 1000

// ofClient returns up to batchSize subscriptions from byClient, and the key to continue from, or nil at the end.
func ofClient(tx *store.Tx, prefix, from []byte, skip int) (some []Subscription, next []byte) {
	if len(from) == 0 {
		from = prefix
	}
	for key, line := range byClient.Within(tx, prefix, from) {
		if skip > 0 {
			skip--
			continue
		}
		if len(some) == batchSize {
			return some, slices.Clone(key)
		}
		if sub, ok := records.Get(tx, recordKey(ident.NumberIn(line), uuid.UUID(key[len(key)-16:]))); ok {
			some = append(some, sub)
		}
	}
	return some, nil
}
