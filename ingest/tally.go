package ingest

import (
	"maps"
	"sync"

	"swapd/ingest/internal/decode"
)

// Counts say what became of the records.
type Counts struct {
	Accepted uint64
	// Skipped are well-formed and say nothing of an attach, such as tombstones and RADIUS Stops.
	Skipped uint64
	// Roamers are those of the skipped that had no number, and the IMSI of another network.
	Roamers uint64
	// Retimed are those of the accepted whose time could not be right, and was replaced.
	Retimed uint64
	// Partial are those of the accepted that had an identifier that could not be read. Unidentified also counts those
	// in which it was a placeholder.
	Partial, Unidentified uint64
	Rejected              map[Cause]uint64
}

// Tally adds up the counts of all sources. The zero value is ready for use.
type Tally struct {
	mu     sync.Mutex
	counts Counts
}

// Counts returns the sums so far, with an entry for every cause.
func (t *Tally) Counts() Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := t.counts
	counts.Rejected = map[Cause]uint64{}
	for _, cause := range decode.Causes() {
		counts.Rejected[cause] = 0
	}
	maps.Copy(counts.Rejected, t.counts.Rejected)
	return counts
}

func (t *Tally) add(b *decode.Batch, r *rejectBuffer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts.Accepted += uint64(b.Accepted())
	t.counts.Roamers += uint64(b.Roamers)
	t.counts.Partial += r.partial
	t.counts.Unidentified += uint64(b.Unidentified)
	t.counts.Skipped += uint64(b.Skipped)
	t.counts.Retimed += uint64(b.Retimed)
	if t.counts.Rejected == nil {
		t.counts.Rejected = map[Cause]uint64{}
	}
	for cause, n := range r.byCause {
		t.counts.Rejected[cause] += n
	}
}
