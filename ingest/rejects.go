package ingest

import (
	"slices"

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
	// Offset is the Kafka offset, or the line of the request body.
	Offset int64  `json:"offset"`
	Cause  Cause  `json:"cause"`
	Reason string `json:"reason"`
}

// rejections gathers rejects until they are stored and counted.
type rejections struct {
	latest  []Reject
	byCause map[Cause]uint64
}

// take moves the batch's problems here, as those of the record at where.
func (r *rejections) take(b *batch, where Reject) {
	for _, p := range b.problems {
		where.Cause, where.Reason = p.cause, p.text
		r.count(p.cause, 1)
		if r.latest = append(r.latest, where); len(r.latest) > 2*rejectsPerCommit {
			r.latest = slices.Delete(r.latest, 0, rejectsPerCommit)
		}
	}
	b.problems = b.problems[:0]
}

func (r *rejections) count(cause Cause, n uint64) {
	if r.byCause == nil {
		r.byCause = map[Cause]uint64{}
	}
	r.byCause[cause] += n
}

func (r *rejections) save(tx *store.Tx) {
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
