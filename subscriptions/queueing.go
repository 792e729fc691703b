package subscriptions

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
)

// maxWorklist bounds the lines in the worklist. Past it, they are dropped and all subscriptions are scanned
// instead.
const maxWorklist = 1 << 20

// worklist holds the lines whose subscriptions may have an event due. It is in memory only: whenever it may have
// missed a line, a scan of all subscriptions compares each cursor with the detector.
type worklist struct {
	wake worker.Signal

	mu sync.Mutex
	// drained is what drain returned last. The two slices take turns, so that a backlog makes no garbage.
	lines, drained           []ident.Number
	rescan, rescanWatchlists bool

	// scanFrom is the key at which a running scan continues, or nil. Only queueEvents uses these two.
	scanFrom  []byte
	watchScan watchScan
}

func (w *worklist) addSwaps(swaps []detector.Swap) {
	w.update(func() {
		w.lines = slices.Grow(w.lines, len(swaps))
		for i := range swaps {
			if i == 0 || swaps[i].Number != swaps[i-1].Number {
				w.lines = append(w.lines, swaps[i].Number)
			}
		}
	})
}

func (w *worklist) addLines(lines []ident.Number) {
	w.update(func() { w.lines = append(w.lines, lines...) })
}

func (w *worklist) requestScan()      { w.update(func() { w.rescan, w.rescanWatchlists = true, true }) }
func (w *worklist) requestWatchScan() { w.update(func() { w.rescanWatchlists = true }) }

// update changes the worklist under its lock, and wakes queueEvents.
func (w *worklist) update(change func()) {
	w.mu.Lock()
	change()
	if len(w.lines) > maxWorklist {
		w.lines, w.rescan, w.rescanWatchlists = nil, true, true
	}
	w.mu.Unlock()
	w.wake.Notify()
}

// drain empties the worklist and returns its lines, which are valid until the next call. It starts a scan of subscriptions if one
// was requested, and reports whether one of the watchlists was.
func (w *worklist) drain() (lines []ident.Number, scanWatchlists bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	lines, scanWatchlists = w.lines, w.rescanWatchlists
	if w.rescan {
		w.scanFrom = []byte{}
	}
	w.lines, w.drained = w.drained[:0], lines
	w.rescan, w.rescanWatchlists = false, false
	return lines, scanWatchlists
}

// queueEvents handles the lines that have swapped, and then one step of each scan that is under way, so
// that a scan does not hold up new events.
func (s *Service) queueEvents(ctx context.Context) (time.Duration, error) {
	w := &s.worklist
	lines, scanWatchlists := w.drain()
	err := s.queueForLines(ctx, lines)
	if err == nil && w.scanFrom != nil {
		err = s.scanStep()
	}
	w.watchScan.again = w.watchScan.again || scanWatchlists || time.Since(w.watchScan.lastDropped) >= consentScanInterval
	if err == nil && w.watchScan.again && len(w.watchScan.lists) == 0 {
		err = s.startWatchScan()
	}
	if err == nil && len(w.watchScan.lists) > 0 {
		err = s.watchScanStep()
	}
	switch {
	case err != nil:
		w.requestScan()
		return 0, err
	case w.scanFrom != nil || len(w.watchScan.lists) > 0 || w.watchScan.again:
		return 0, nil
	}
	return max(time.Second, consentScanInterval-time.Since(w.watchScan.lastDropped)), nil
}

func (s *Service) queueForLines(ctx context.Context, lines []ident.Number) error {
	active, countErr := s.Count()
	watched, err := s.Watched()
	if err = cmp.Or(countErr, err); err != nil || active+watched == 0 {
		return err
	}
	lines = slices.DeleteFunc(lines, func(line ident.Number) bool { return !s.config.Shards.HasLine(line) })
	slices.Sort(lines)
	lines = slices.Compact(lines)
	if watched > 0 {
		err = s.queueWatchedLines(lines)
	}
	if err != nil || active == 0 {
		return err
	}
	var subs []Subscription
	for len(lines) > 0 && ctx.Err() == nil {
		subs = subs[:0]
		err := s.log.DB().View(func(tx *store.Tx) error {
			for ; len(lines) > 0 && len(subs) < batchSize; lines = lines[1:] {
				subs = appendOnLine(subs, tx, lines[0])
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

// scanStep queues the due events of the next batchSize subscriptions.
func (s *Service) scanStep() error {
	var subs []Subscription
	from := s.worklist.scanFrom
	s.worklist.scanFrom = nil
	err := s.log.DB().View(func(tx *store.Tx) error {
		for key, sub := range records.Within(tx, nil, from) {
			if len(subs) == batchSize {
				s.worklist.scanFrom = slices.Clone(key)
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

// queueFor queues the due events of those subscriptions that are on this node's lines. It overwrites subs.
func (s *Service) queueFor(subs []Subscription) error {
	subs = slices.DeleteFunc(subs, func(sub Subscription) bool { return !s.config.Shards.HasLine(sub.Line) })
	steps, err := s.dueSteps(subs)
	if err != nil {
		return err
	}
	return s.appendSteps(slices.DeleteFunc(steps, func(due step) bool { return len(due.Swaps) == 0 && due.End == "" }))
}

// dueSteps returns a step for each subscription, which holds the swaps after its cursor.
//
// A refusal of consent ends the subscriptions that exist. One that was made after it, which the first release allowed,
// ends here.
func (s *Service) dueSteps(subs []Subscription) (steps []step, err error) {
	steps = make([]step, len(subs))
	for i := range subs {
		sub := &subs[i]
		steps[i] = step{Line: sub.Line, ID: sub.ID}
		if sub.Ended != 0 {
			continue
		}
		if steps[i].Swaps, err = s.config.Lines.SwapsAfter(sub.Line, sub.Kind, sub.Cursor); err != nil {
			return nil, err
		}
	}
	err = s.log.DB().View(func(tx *store.Tx) error {
		for i := range subs {
			if sub := &subs[i]; len(steps[i].Swaps) > 0 && s.refuses(tx, sub.Client, sub.Kind, sub.Line) {
				steps[i].Swaps, steps[i].End = nil, terminated
			}
		}
		return nil
	})
	return steps, err
}

// appendSteps applies steps through the command log.
func (s *Service) appendSteps(steps []step) error {
	for some := range slices.Chunk(steps, batchSize) {
		if err := s.advance(advanceCommand{At: ident.Now(), Steps: some}); err != nil {
			return err
		}
	}
	return nil
}
