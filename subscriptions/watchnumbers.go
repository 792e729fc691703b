package subscriptions

import (
	"slices"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// membersPerCommand keeps an addCommand within what a cluster's log takes, at 24 bytes for each at worst.
const membersPerCommand = 20_000

type addCommand struct {
	List listRef `json:"list"`
	// Members is encoded as a block is. Their purposes are all this one.
	Members     []byte `json:"members"`
	Purpose     string `json:"purpose,omitzero"`
	ClientQuota int64  `json:"clientQuota"`
}

// Changed counts the numbers that a request has really added and removed.
type Changed struct {
	Added, Removed int
}

// ChangeNumbers removes numbers from a watchlist, after queueing the events that are due to them, and adds others. If the
// result would be over the client's quota, it changes nothing. It sorts both slices.
func (s *Service) ChangeNumbers(w *Watchlist, add, remove []ident.Number, purpose string) (changed Changed, err error) {
	slices.Sort(add)
	slices.Sort(remove)
	add, remove = slices.Compact(add), slices.Compact(remove)
	var leaving []member
	var used int64
	err = s.log.DB().View(func(tx *store.Tx) error {
		leaving = findMembers(tx, w, remove)
		changed = Changed{Added: len(add) - len(findMembers(tx, w, add)), Removed: len(leaving)}
		used = counts.Count(tx, store.Name(w.Client), 0)
		return nil
	})
	switch {
	case err != nil:
		return Changed{}, err
	case changed.Added > 0 && used+int64(changed.Added-changed.Removed) > s.config.ClientQuota:
		return Changed{}, ErrClientQuota
	}
	if err := s.removeMembers(w, leaving); err != nil {
		return Changed{}, err
	}
	return changed, s.addMembers(w, add, purpose)
}

// findMembers returns those of some lines, which are in order, that a list has.
func findMembers(tx *store.Tx, w *Watchlist, lines []ident.Number) (found []member) {
	cursor := memberCursor{tx: tx, list: w.ID}
	for _, line := range lines {
		if m, _ := cursor.seek(line); m != nil {
			found = append(found, *m)
		}
	}
	return found
}

func (s *Service) removeMembers(w *Watchlist, members []member) error {
	steps := make([]watchStep, len(members))
	for i, m := range members {
		var err error
		if steps[i], err = s.dueWatchStep(w, m); err != nil {
			return err
		}
		steps[i].End = deleted
	}
	return s.appendWatchSteps(w, steps)
}

func (s *Service) addMembers(w *Watchlist, lines []ident.Number, purpose string) error {
	earliest := ident.Now().Add(-lookBack)
	members := make([]member, len(lines))
	// All cursors are taken first, so that a swap during the request is an event.
	for i, line := range lines {
		members[i] = member{line: line, cursors: [2]ident.Millis{earliest, earliest}}
		for kind := range members[i].cursors {
			if latest, _ := s.config.Lines.Latest(line, detector.Kind(kind)); latest.Swapped {
				members[i].cursors[kind] = max(earliest, latest.At)
			}
		}
	}
	for some := range slices.Chunk(members, membersPerCommand) {
		if err := s.watchlists.add(addCommand{w.ref(), encodeMembers(some), purpose, s.config.ClientQuota}); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) applyAddMembers(tx *store.Tx, c addCommand) error {
	w, ok := c.List.get(tx)
	if !ok {
		return ErrNoWatchlist
	}
	if !slices.Contains(w.Purposes, c.Purpose) {
		w.Purposes = append(w.Purposes, c.Purpose)
	}
	members := decodeMembers(nil, c.Members)
	lines := make([]ident.Number, len(members))
	for i, m := range members {
		lines[i] = m.line
	}
	added := int64(len(lines) - len(findMembers(tx, &w, lines)))
	switch {
	case len(w.Purposes) > 255:
		return ErrTooManyPurposes
	case added > 0 && counts.Count(tx, store.Name(w.Client), 0)+added > c.ClientQuota:
		return ErrClientQuota
	}
	purpose := uint8(slices.Index(w.Purposes, c.Purpose))
	cursor := memberCursor{tx: tx, list: w.ID}
	for _, m := range members {
		m.purpose = purpose
		// A number that is there already keeps its cursors, so that sending a list again loses no event.
		if known, at := cursor.seek(m.line); known == nil {
			cursor.insert(at, m)
		} else if known.purpose != purpose {
			known.purpose = purpose
			cursor.touch()
		}
	}
	cursor.save()
	w.resize(tx, added)
	watchlists.Put(tx, w.key(), w)
	// A swap that was detected while this command was on its way found no member, so check the lines again.
	tx.OnCommit(func() { s.worklist.addLines(lines) })
	return nil
}

// dropFromWatchlists takes a line off a client's watchlists, or with no client off everyone's, as a part of applying a
// command. Each list gets an event, which shows the number unless the line is being erased.
func (s *Service) dropFromWatchlists(tx *store.Tx, client string, line ident.Number, erased bool, now ident.Millis) {
	for _, w := range watchlistsOf(tx, client) {
		cursor := memberCursor{tx: tx, list: w.ID}
		m, at := cursor.seek(line)
		if m == nil {
			if erased {
				s.repeatEnding(tx, &w, line, now)
			}
			continue
		}
		cursor.delete(at)
		cursor.save()
		w.resize(tx, -1)
		watchlists.Put(tx, w.key(), w)
		shown := line
		if erased {
			shown = 0
		}
		s.enqueueDropped(tx, &w, shown, now)
	}
}

// repeatEnding is for a line that is being erased. If that takes away word that it has left a list, before the client has
// received it, the word is queued again without the number.
func (s *Service) repeatEnding(tx *store.Tx, w *Watchlist, line ident.Number, now ident.Millis) {
	polled, unreceived := w.Sink.URL == "", s.config.Outbox.Unreceived(tx, line)
	for _, kind := range w.Kinds() {
		ending := slices.ContainsFunc(unreceived, func(e delivery.LoggedEvent) bool {
			return e.Stream == w.ID.String() && e.Type == eventType(kind, "subscription-ended") && (polled || e.State != delivery.Logged)
		})
		if ending {
			s.config.Outbox.Enqueue(tx, w.endedEvent(kind, 0, "erased", now))
		} else if polled {
			s.config.Outbox.SkipNumber(tx)
		}
	}
}

// endWatching makes a client's watchlists stop watching some kinds, as a part of applying a command. A list that has no
// kind left is deleted.
func (s *Service) endWatching(tx *store.Tx, client string, kinds []detector.Kind, now ident.Millis) {
	for _, w := range watchlistsOf(tx, client) {
		for _, kind := range kinds {
			if w.Since[kind] != 0 {
				s.config.Outbox.Enqueue(tx, w.endedEvent(kind, 0, "ended", now))
				w.Since[kind] = 0
			}
		}
		if len(w.Kinds()) == 0 {
			deleteWatchlist(tx, &w)
		} else {
			watchlists.Put(tx, w.key(), w)
		}
	}
}
