package subscriptions

import (
	"strings"

	"swapd/delivery"
	"swapd/internal/storage/store"
)

// review brings an event up to date before each attempt, since it may have waited for days, or be a replay. A swap is
// withheld if its subscriber has refused meanwhile, and a watchlist's event goes to the sink that the list has now.
func (s *Service) review(m *delivery.Message) error {
	kind, isSwap, ok := KindOf(m.Type)
	if !ok {
		return nil
	}
	if isSwap && s.config.Refuses != nil {
		if refused, err := s.config.Refuses(m.Client, API(kind), m.Line); err != nil {
			return err
		} else if refused {
			return delivery.ErrWithheld
		}
	}
	if !strings.Contains(m.Body, `"watchlist":`) {
		return nil
	}
	return s.log.DB().View(func(tx *store.Tx) error {
		for _, w := range watchlistsOf(tx, m.Client) {
			if w.Sink.URL != "" && w.ID.String() == m.Stream {
				m.Sink = w.Sink
			}
		}
		return nil
	})
}
