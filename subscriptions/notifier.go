package subscriptions

import (
	"context"
	"slices"
	"sync"
	"time"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
)

// maxWaiting bounds the lines that wait to be looked at. Past it, all subscriptions are scanned instead.
const maxWaiting = 1 << 20

// notifier is the list of what to look at next. It is only a hint: the cursors hold the truth.
type notifier struct {
	bell worker.Bell

	mu     sync.Mutex
	lines  []ident.Number
	rescan bool

	scanFrom []byte // Where a scan goes on, or nil. Only queueEvents touches it.
}

func (n *notifier) swapped(swaps []detector.Swap) {
	n.add(func() {
		for i, swap := range swaps {
			if i == 0 || swap.Number != swaps[i-1].Number {
				n.lines = append(n.lines, swap.Number)
			}
		}
	})
}

func (n *notifier) look(line ident.Number) { n.add(func() { n.lines = append(n.lines, line) }) }
func (n *notifier) scanAll()               { n.add(func() { n.rescan = true }) }

func (n *notifier) add(change func()) {
	n.mu.Lock()
	if change(); len(n.lines) > maxWaiting {
		n.lines, n.rescan = nil, true
	}
	n.mu.Unlock()
	n.bell.Ring()
}

func (n *notifier) take() []ident.Number {
	n.mu.Lock()
	defer n.mu.Unlock()
	lines := n.lines
	if n.rescan {
		n.scanFrom = []byte{}
	}
	n.lines, n.rescan = nil, false
	return lines
}

// queueEvents handles the lines that have swapped, and then one step of a scan if one is under way, so
// that a scan does not hold up new events.
func (s *Service) queueEvents(ctx context.Context) (time.Duration, error) {
	n := &s.notifier
	err := s.queueForLines(ctx, n.take())
	if err == nil && n.scanFrom != nil {
		err = s.scanStep()
	}
	switch {
	case err != nil:
		n.scanAll()
		return 0, err
	case n.scanFrom != nil:
		return 0, nil
	}
	return worker.Never, nil
}

func (s *Service) queueForLines(ctx context.Context, lines []ident.Number) error {
	if active, err := s.Count(); err != nil || active == 0 {
		return err
	}
	lines = slices.DeleteFunc(lines, func(line ident.Number) bool { return !s.config.Shares.HasLine(line) })
	slices.Sort(lines)
	for lines = slices.Compact(lines); len(lines) > 0 && ctx.Err() == nil; {
		var subs []Subscription
		err := s.log.DB().View(func(tx *store.Tx) error {
			for ; len(lines) > 0 && len(subs) < perStep; lines = lines[1:] {
				subs = append(subs, onLine(tx, lines[0])...)
			}
			return nil
		})
		if err == nil {
			err = s.queueFor(subs)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) scanStep() error {
	var subs []Subscription
	from := s.notifier.scanFrom
	s.notifier.scanFrom = nil
	err := s.log.DB().View(func(tx *store.Tx) error {
		for key, sub := range records.Within(tx, nil, from) {
			if len(subs) == perStep {
				s.notifier.scanFrom = slices.Clone(key)
				break
			}
			subs = append(subs, sub)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.queueFor(subs)
}

func (s *Service) queueFor(subs []Subscription) error {
	var steps []step
	for i := range subs {
		if !s.config.Shares.HasLine(subs[i].Line) {
			continue
		}
		due, err := s.catchUp(&subs[i])
		if err != nil {
			return err
		}
		if len(due.Swaps) > 0 {
			steps = append(steps, due)
		}
	}
	return s.take(steps)
}

// catchUp returns the step that tells a subscription of the swaps after its cursor.
func (s *Service) catchUp(sub *Subscription) (due step, err error) {
	due = step{Line: sub.Line, ID: sub.ID}
	if sub.Ended == 0 {
		due.Swaps, err = s.config.Lines.SwapsAfter(sub.Line, sub.Kind, sub.Cursor)
	}
	return due, err
}

func (s *Service) take(steps []step) error {
	for some := range slices.Chunk(steps, perStep) {
		if err := s.advance(advances{At: ident.Now(), Steps: some}); err != nil {
			return err
		}
	}
	return nil
}
