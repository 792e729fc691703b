// Package erasure removes a line and everything about it, on every node.
//
// Applying the erase command removes what the command log has stored about the line. The line's history is not in
// that log, so each node erases it separately, and again once its feed's watermark has passed the time of the
// request. Otherwise a node that is behind would bring the line back.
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

// Hook removes what one package holds about a line, as a part of applying the command.
type Hook func(tx *store.Tx, line ident.Number, now ident.Millis)

// Eraser erases lines.
type Eraser struct {
	db        *store.DB
	lines     *detector.Detector
	watermark func() time.Time
	erase     cmdlog.Op[request]
	wake      worker.Signal
	done      map[request]bool // Carried out once, and waiting for the feed.
}

// New defines the command on log. The hooks are called in order.
func New(log *cmdlog.Log, lines *detector.Detector, watermark func() time.Time, hooks ...Hook) *Eraser {
	e := &Eraser{db: log.DB(), lines: lines, watermark: watermark, wake: worker.NewSignal(), done: map[request]bool{}}
	e.erase = cmdlog.Define(log, "line.erase/1", func(tx *store.Tx, r request) error {
		for _, hook := range hooks {
			hook(tx, r.Line, r.At)
		}
		unfinished.Put(tx, r.key(), r)
		tx.OnCommit(e.wake.Notify)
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
	r.UpTo = r.At
	if len(steps) > 0 {
		r.UpTo = max(r.At, steps[len(steps)-1].At)
	}
	if err := e.erase(r); err != nil {
		return err
	}
	return e.lines.Erase(line, r.UpTo)
}

// Run finishes erasures until ctx ends.
func (e *Eraser) Run(ctx context.Context, log *slog.Logger) error {
	worker.Loop(ctx, log, "erasing lines", e.wake, e.finish)
	return nil
}

func (e *Eraser) finish(context.Context) (time.Duration, error) {
	watermark := ident.At(e.watermark())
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
		passed := watermark >= r.At
		if e.done[r] && !passed {
			continue
		}
		if err := e.lines.Erase(r.Line, r.UpTo); err != nil {
			return 0, err
		}
		e.done[r] = true
		if passed {
			delete(e.done, r)
			if err := e.db.Update(func(tx *store.Tx) error {
				unfinished.Delete(tx, r.key())
				return nil
			}); err != nil {
				return 0, err
			}
		}
	}
	return time.Second, nil
}
