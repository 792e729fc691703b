package subscriptions

import (
	"context"
	"slices"
	"strconv"
	"time"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const (
	// membersPerScanStep is how many numbers a scan looks at before new swaps get their turn.
	membersPerScanStep = 10_000
	// consentScanInterval is how often the watchlists are searched for numbers whose consent has lapsed.
	consentScanInterval = time.Hour
)

// watchStep advances one number of a watchlist: it queues an event for each of the swaps, by kind, and then takes the
// number off the list if End is set.
type watchStep struct {
	Line  ident.Number      `json:"line"`
	Swaps [2][]ident.Millis `json:"swaps,omitzero"`
	End   reason            `json:"end,omitzero"`
}

func (w *watchStep) hasSwaps() bool { return len(w.Swaps[0])+len(w.Swaps[1]) > 0 }

// watchCommand has steps in the order of their lines.
type watchCommand struct {
	List  listRef      `json:"list"`
	At    ident.Millis `json:"at"`
	Steps []watchStep  `json:"steps"`
}

func (s *Service) applyWatchSteps(tx *store.Tx, c watchCommand) error {
	w, ok := c.List.get(tx)
	if !ok {
		return nil
	}
	size := w.Size
	cursor := memberCursor{tx: tx, list: w.ID}
	for _, step := range c.Steps {
		m, at := cursor.seek(step.Line)
		if m == nil {
			continue
		}
		cursor.touch()
		s.enqueueWatched(tx, &w, m, step, c.At)
		if step.End != "" {
			cursor.delete(at)
			w.resize(tx, -1)
		}
		if step.End == terminated {
			s.enqueueDropped(tx, &w, step.Line, c.At)
		}
	}
	cursor.save()
	if w.Size != size {
		watchlists.Put(tx, w.key(), w)
	}
	return nil
}

// enqueueWatched queues an event for each swap after its cursor, in the order of their times, and moves the cursors.
func (s *Service) enqueueWatched(tx *store.Tx, w *Watchlist, m *member, step watchStep, now ident.Millis) {
	for swaps := step.Swaps; len(swaps[0])+len(swaps[1]) > 0; {
		kind := detector.SIM
		if len(swaps[detector.SIM]) == 0 || len(swaps[detector.Device]) > 0 && swaps[detector.Device][0] < swaps[detector.SIM][0] {
			kind = detector.Device
		}
		at := swaps[kind][0]
		swaps[kind] = swaps[kind][1:]
		if w.Since[kind] == 0 || at <= m.cursors[kind] {
			continue
		}
		m.cursors[kind] = at
		s.config.Outbox.Enqueue(tx, w.swappedEvent(kind, m.line, at, now))
	}
}

// enqueueDropped tells a client that one of its numbers is no longer watched.
func (s *Service) enqueueDropped(tx *store.Tx, w *Watchlist, line ident.Number, now ident.Millis) {
	for _, kind := range w.Kinds() {
		s.config.Outbox.Enqueue(tx, w.endedEvent(kind, line, "dropped at "+strconv.FormatInt(w.Size, 10), now))
	}
}

// dueWatchStep returns a step that holds the swaps after a member's cursors.
//
// Swaps that the client may not be told of stay due. To take the number off now would tell it that the line has just swapped.
// The next hourly scan does that, or sends them if consent has been renewed.
func (s *Service) dueWatchStep(w *Watchlist, m member) (due watchStep, err error) {
	due.Line = m.line
	for kind, since := range w.Since {
		if since == 0 {
			continue
		}
		swaps, err := s.config.Lines.SwapsAfter(m.line, detector.Kind(kind), max(since, m.cursors[kind]))
		allowed := false
		if err == nil && len(swaps) > 0 {
			allowed, err = s.mayWatch(w, m, []string{API(detector.Kind(kind))})
		}
		if err != nil {
			return due, err
		}
		if allowed {
			due.Swaps[kind] = swaps
		}
	}
	return due, nil
}

// mayWatch reports whether the client may still use some APIs on a member's line.
func (s *Service) mayWatch(w *Watchlist, m member, apis []string) (bool, error) {
	if s.config.MayWatch == nil || int(m.purpose) >= len(w.Purposes) {
		return true, nil
	}
	return s.config.MayWatch(w.Client, w.Purposes[m.purpose], apis, m.line)
}

func (s *Service) appendWatchSteps(w *Watchlist, steps []watchStep) error {
	for len(steps) > 0 {
		count := 0
		for weight := 0; count < len(steps) && weight < 10*batchSize; count++ {
			weight += 1 + len(steps[count].Swaps[0]) + len(steps[count].Swaps[1])
		}
		if err := s.watchlists.advance(watchCommand{w.ref(), ident.Now(), steps[:count]}); err != nil {
			return err
		}
		steps = steps[count:]
	}
	return nil
}

// queueForMembers queues the events that are due to some members. With dropLapsed it also takes off those that may no
// longer be watched.
func (s *Service) queueForMembers(w *Watchlist, members []member, dropLapsed bool) error {
	var apis []string
	for _, kind := range w.Kinds() {
		apis = append(apis, API(kind))
	}
	var steps []watchStep
	for _, m := range members {
		due, err := s.dueWatchStep(w, m)
		stays := true
		if err == nil && dropLapsed {
			stays, err = s.mayWatch(w, m, apis)
		}
		if err != nil {
			return err
		}
		if !stays {
			due.End = terminated
		}
		if due.hasSwaps() || !stays {
			steps = append(steps, due)
		}
	}
	return s.appendWatchSteps(w, steps)
}

// queueWatchedLines handles lines that have swapped. They are in order, and this node's.
func (s *Service) queueWatchedLines(lines []ident.Number) error {
	if len(lines) == 0 {
		return nil
	}
	var lists []Watchlist
	var found [][]member
	err := s.log.DB().View(func(tx *store.Tx) error {
		lists = watchlistsOf(tx, "")
		for i := range lists {
			found = append(found, findMembers(tx, &lists[i], lines))
		}
		return nil
	})
	for i := 0; i < len(lists) && err == nil; i++ {
		err = s.queueForMembers(&lists[i], found[i], false)
	}
	return err
}

// queueWhole queues all that is due to a watchlist, on whichever node its lines belong.
func (s *Service) queueWhole(ctx context.Context, w *Watchlist) error {
	for from := ident.Number(1); ctx.Err() == nil; {
		members, err := s.readMembers(w, from, membersPerScanStep)
		if err != nil || len(members) == 0 {
			return err
		}
		if err := s.queueForMembers(w, members, false); err != nil {
			return err
		}
		from = members[len(members)-1].line + 1
	}
	return ctx.Err()
}

// watchScan is the state of a scan of all watchlists.
type watchScan struct {
	lists []listRef
	from  ident.Number
	// again says that another scan is to follow this one. Starting afresh could keep the last lists from being reached.
	again bool
	// dropsLapsed is set on one scan an hour.
	dropsLapsed bool
	lastDropped time.Time
}

func (s *Service) startWatchScan() error {
	lists, err := s.Watchlists("")
	scan := &s.worklist.watchScan
	scan.from, scan.again = 1, false
	for _, w := range lists {
		scan.lists = append(scan.lists, w.ref())
	}
	if scan.dropsLapsed = time.Since(scan.lastDropped) >= consentScanInterval; scan.dropsLapsed {
		scan.lastDropped = time.Now()
	}
	return err
}

// watchScanStep queues the due events of the next members.
func (s *Service) watchScanStep() error {
	scan := &s.worklist.watchScan
	var w Watchlist
	var exists bool
	err := s.log.DB().View(func(tx *store.Tx) error {
		w, exists = scan.lists[0].get(tx)
		return nil
	})
	var members []member
	if err == nil && exists {
		members, err = s.readMembers(&w, scan.from, membersPerScanStep)
	}
	if err != nil {
		return err
	}
	if len(members) < membersPerScanStep {
		scan.lists, scan.from = scan.lists[1:], 1
	} else {
		scan.from = members[len(members)-1].line + 1
	}
	members = slices.DeleteFunc(members, func(m member) bool { return !s.config.Shards.HasLine(m.line) })
	return s.queueForMembers(&w, members, scan.dropsLapsed)
}
