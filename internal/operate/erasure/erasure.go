// Package erasure removes a line and everything about it, on every node.
//
// Applying the command removes what the command log put there. The line itself is outside that log, so
// each node notes the erasure and carries it out until its feed has passed the moment of asking: a node
// that is behind would otherwise bring the line back.
package erasure

import (
	"context"
	"log/slog"
	"time"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
)

const unfinished = store.Table[request]("erasures")

type request struct {
	Line ident.Number `json:"line"`
	At   ident.Millis `json:"at"`
	UpTo ident.Millis `json:"upTo"`
}

func (r request) key() []byte { return append(r.Line.Key(), store.Uint(uint64(r.At))...) }

// Holder removes what one package holds about a line, as a part of applying the command.
type Holder func(tx *store.Tx, line ident.Number, now ident.Millis)

// Eraser erases lines.
type Eraser struct {
	db          *store.DB
	lines       *detector.Detector
	readThrough func() time.Time
	erase       cmdlog.Op[request]
	bell        worker.Bell
	done        map[request]bool // Carried out once, and waiting for the feed.
}

// New defines the command on log. The holders are called in order.
func New(log *cmdlog.Log, lines *detector.Detector, readThrough func() time.Time, holders ...Holder) *Eraser {
	e := &Eraser{db: log.DB(), lines: lines, readThrough: readThrough, bell: worker.NewBell(), done: map[request]bool{}}
	e.erase = cmdlog.Define(log, "line.erase/1", func(tx *store.Tx, r request) error {
		for _, holder := range holders {
			holder(tx, r.Line, r.At)
		}
		unfinished.Put(tx, r.key(), r)
		tx.OnCommit(e.bell.Ring)
		return nil
	})
	return e
}

// Erase returns once this node no longer answers about the line. The others follow within moments.
func (e *Eraser) Erase(line ident.Number) error {
	r := request{Line: line, At: ident.Now()}
	steps, err := e.lines.History(line)
	if err != nil {
		return err
	}
	// A record may be dated a little ahead of its arrival, and must go too.
	if r.UpTo = r.At; len(steps) > 0 {
		r.UpTo = max(r.At, steps[len(steps)-1].At)
	}
	if err := e.erase(r); err != nil {
		return err
	}
	return e.lines.Erase(line, r.UpTo)
}

// Run finishes erasures until ctx ends.
func (e *Eraser) Run(ctx context.Context, log *slog.Logger) error {
	worker.Work(ctx, log, "erasing lines", e.bell, e.finish)
	return nil
}

func (e *Eraser) finish(context.Context) (time.Duration, error) {
	readThrough := ident.At(e.readThrough())
	var requests []request
	err := e.db.View(func(tx *store.Tx) error {
		for _, r := range unfinished.Prefixed(tx, nil) {
			requests = append(requests, r)
		}
		return nil
	})
	if err != nil || len(requests) == 0 {
		return worker.Never, err
	}
	for _, r := range requests {
		passed := readThrough >= r.At
		if e.done[r] && !passed {
			continue
		}
		if err := e.lines.Erase(r.Line, r.UpTo); err != nil {
			return 0, err
		}
		if e.done[r] = true; passed {
			delete(e.done, r)
			if err := e.db.Update(func(tx *store.Tx) error { unfinished.Delete(tx, r.key()); return nil }); err != nil {
				return 0, err
			}
		}
	}
	return time.Second, nil
}
