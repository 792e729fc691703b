package worker

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"swapd/internal/ident"
)

// forgetAfter is how long a job that is still busy must go without an error to count as working again.
const forgetAfter = 10 * time.Second

// Failure describes a background job that keeps failing.
type Failure struct {
	Job   string       `json:"job"`
	Since ident.Millis `json:"since"`
	Error string       `json:"error"`

	count  int
	latest time.Time
}

// Health records which jobs are failing. The zero value is ready for use.
type Health struct {
	mu    sync.Mutex
	byJob map[string]Failure
}

type healthKey struct{}

// Watch returns a context under which every Loop reports to h.
func (h *Health) Watch(ctx context.Context) context.Context {
	return context.WithValue(ctx, healthKey{}, h)
}

// Report records the result of one step of a job, if ctx is watched. idle says that the job has nothing left to do.
// A job that succeeds at some steps and fails at others has not recovered.
func Report(ctx context.Context, job string, err error, idle bool) {
	h, watched := ctx.Value(healthKey{}).(*Health)
	if !watched {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	failure, failing := h.byJob[job]
	switch {
	case err != nil:
		if h.byJob == nil {
			h.byJob = map[string]Failure{}
		}
		h.byJob[job] = Failure{job, cmp.Or(failure.Since, ident.Now()), err.Error(), failure.count + 1, time.Now()}
	case failing && (idle || time.Since(failure.latest) > forgetAfter):
		delete(h.byJob, job)
	}
}

// Failures returns the jobs that have failed more than once and not recovered, in order of name.
func (h *Health) Failures() (failures []Failure) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, job := range slices.Sorted(maps.Keys(h.byJob)) {
		if h.byJob[job].count > 1 {
			failures = append(failures, h.byJob[job])
		}
	}
	return failures
}
