// Package workertest runs background jobs in tests.
package workertest

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// Start runs a job until the returned function is called or the test ends. The job must end without an error.
func Start(t testing.TB, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() { done <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		require.NoError(t, <-done)
	})
	t.Cleanup(stop)
	return stop
}

// Advance moves the fake clock of a synctest bubble on, and waits until all that is due by then has been done.
func Advance(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
