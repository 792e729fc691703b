package ingest

import (
	"slices"

	"swapd/ingest/internal/decode"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const (
	// keptRejects is how many of the latest rejects are stored.
	keptRejects = 1000
	// rejectsPerCommit keeps a feed that is all rejects from costing a put per record.
	rejectsPerCommit = 100

	rejects     = store.Table[Reject]("rejects")
	rejectCount = store.Bucket("rejects-count")
)

// Reject tells where a rejected record is and what was wrong. The record itself is not kept: it may
// hold anything, and could not be found again to erase it.
type Reject struct {
	Time ident.Millis `json:"time"`
	// Source is "topic/partition", or "http:" and the client's id.
	Source string `json:"source"`
	// Offset is the Kafka offset, or the line of the request body, or the place in its array from 1.
	Offset int64  `json:"offset"`
	Cause  Cause  `json:"cause"`
	Reason string `json:"reason"`
	// Partial says that the record was accepted, without the identifier that Cause names.
	Partial bool `json:"partial,omitzero"`
}

// rejectBuffer holds rejects until they are stored and counted.
type rejectBuffer struct {
	latest  []Reject
	byCause map[Cause]uint64
	partial uint64
}

// collect turns the batch's problems into rejects of the record that where describes, and clears them.
func (r *rejectBuffer) collect(b *decode.Batch, where Reject) {
	for _, p := range b.Problems {
		where.Cause, where.Reason = p.Cause, p.Reason
		where.Partial = p.Partial
		if p.Partial {
			r.partial++
		} else {
			r.count(p.Cause)
		}
		r.latest = append(r.latest, where)
		if len(r.latest) > 2*rejectsPerCommit {
			r.latest = slices.Delete(r.latest, 0, rejectsPerCommit)
		}
	}
	b.Problems = b.Problems[:0]
}

func (r *rejectBuffer) count(cause Cause) {
	if r.byCause == nil {
		r.byCause = map[Cause]uint64{}
	}
	r.byCause[cause]++
}

func (r *rejectBuffer) save(tx *store.Tx) {
	for _, reject := range r.latest {
		n := uint64(rejectCount.Count(tx, []byte("all"), 1))
		rejects.Put(tx, store.Uint(n), reject)
		rejects.Delete(tx, store.Uint(n-keptRejects))
	}
}

// Rejects returns the stored rejects, newest first.
func Rejects(db *store.DB) (all []Reject, err error) {
	err = db.View(func(tx *store.Tx) error {
		for _, reject := range rejects.Prefixed(tx, nil) {
			all = append(all, reject)
		}
		return nil
	})
	slices.Reverse(all)
	return all, err
}
