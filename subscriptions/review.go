package subscriptions

import (
	"strings"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// review brings an event up to date before each attempt, since it may have waited for days, or be a replay. A swap is
// withheld if its subscriber has refused meanwhile, and a watchlist's event goes to the sink that the list has now.
func (s *Service) review(tx *store.Tx, m *delivery.Message) error {
	kind, isSwap, ok := KindOf(m.Type)
	if !ok {
		return nil
	}
	if isSwap && s.refuses(tx, m.Client, kind, m.Line) {
		return delivery.ErrWithheld
	}
	if !strings.Contains(m.Body, `"watchlist":`) {
		return nil
	}
	for _, w := range watchlistsOf(tx, m.Client) {
		if w.ID.String() == m.Stream {
			m.Sink = w.Sink
		}
	}
	if m.Sink.URL == "" {
		return delivery.ErrNoSink
	}
	return nil
}

// refuses reports whether a line's subscriber does not let a client be told of a kind of swap.
func (s *Service) refuses(tx *store.Tx, client string, kind detector.Kind, line ident.Number) bool {
	return s.config.Refuses != nil && s.config.Refuses(tx, client, API(kind), line)
}
