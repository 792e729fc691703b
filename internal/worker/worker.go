package worker

import (
	"context"
	"log/slog"
	"time"
)

const retryStep = time.Second

// Work calls step until ctx ends: again after the wait that it returns, or sooner when the bell rings.
// A step that fails is tried again a second later, and its error is logged only when it changes.
func Work(ctx context.Context, log *slog.Logger, job string, bell Bell, step func(context.Context) (time.Duration, error)) {
	var trouble Trouble
	for ctx.Err() == nil {
		wait, err := step(ctx)
		if ctx.Err() != nil {
			return
		}
		trouble.Report(log, job, err)
		if err != nil {
			Sleep(ctx, retryStep)
		} else if wait > 0 {
			bell.Wait(ctx, wait)
		}
	}
}

// Trouble keeps a failure that repeats from filling the log. It is for one goroutine.
type Trouble struct{ last string }

// Report logs err if it differs from the previous one, and the first success after a failure.
func (t *Trouble) Report(log *slog.Logger, job string, err error) {
	switch {
	case err == nil && t.last != "":
		t.last = ""
		log.Info(job + " works again")
	case err != nil && err.Error() != t.last:
		t.last = err.Error()
		log.Warn(job+" failed and will be tried again", "error", err)
	}
}
