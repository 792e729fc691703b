package worker

import (
	"context"
	"log/slog"
	"time"
)

const retryDelay = time.Second

// Loop calls step until ctx ends: again after the wait that it returns, or sooner when wake is notified. A step
// that fails is tried again a second later, and its error is logged only when it changes.
func Loop(ctx context.Context, log *slog.Logger, job string, wake Signal, step func(context.Context) (time.Duration, error)) {
	var errorLog ErrorLogger
	for ctx.Err() == nil {
		wait, err := step(ctx)
		if ctx.Err() != nil {
			return
		}
		errorLog.Report(log, job, err)
		Report(ctx, job, err, wait > 0)
		if err != nil {
			Sleep(ctx, retryDelay)
		} else if wait > 0 {
			wake.Wait(ctx, wait)
		}
	}
}

// ErrorLogger keeps a failure that repeats from filling the log. It is for one goroutine.
type ErrorLogger struct{ last string }

// Report logs err if it differs from the previous one, and the first success after a failure.
func (t *ErrorLogger) Report(log *slog.Logger, job string, err error) {
	switch {
	case err == nil && t.last != "":
		t.last = ""
		log.Info(job + " works again")
	case err != nil && err.Error() != t.last:
		t.last = err.Error()
		log.Warn(job+" failed and will be tried again", "error", err)
	}
}
