package ingest

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const (
	// gaps holds one entry for each partition that has gaps, keyed as positions is, and for other sources by name.
	gaps = store.Table[Gap]("feed-gaps")
	// retiredTopics holds the topics that were read before, and that the operator has given up.
	retiredTopics = store.Bucket("feed-retired-topics")
)

var errGap = errors.New("the feed has a gap: records were lost, and the operator has not accepted that")

// Gap is a stretch of a source that is missing, and cannot be read again.
type Gap struct {
	Time ident.Millis `json:"time"`
	// Partition names the source, which is usually a partition.
	Partition string `json:"partition"`
	What      string `json:"what"`
}

func readGaps(tx *store.Tx) (all []Gap) {
	for _, gap := range gaps.Prefixed(tx, nil) {
		all = append(all, gap)
	}
	return all
}

// AddGap stores a gap as a part of a transaction. No answer is a "no" until the operator has accepted it.
func (f *Feed) AddGap(tx *store.Tx, source, what string) {
	f.putGap(tx, store.Name(source), Gap{Time: ident.Now(), Partition: source, What: what})
}

// joinGaps describes two gaps of one source, within a bounded length.
func joinGaps(earlier, later string) string {
	const maxLength, more = 1000, "; and more"
	switch {
	case earlier == "":
		return later
	case earlier == later, strings.HasSuffix(earlier, more):
		return earlier
	case len(earlier)+len(later) > maxLength:
		return earlier + more
	}
	return earlier + "; " + later
}

func (f *Feed) putGap(tx *store.Tx, key []byte, gap Gap) {
	earlier, _ := gaps.Get(tx, key)
	gaps.Put(tx, key, Gap{gap.Time, gap.Partition, joinGaps(earlier.What, gap.What)})
	f.gapCount.Add(1) // Before the commit, so that it is never later than the offset that moves past the gap.
	tx.OnCommit(func() {
		f.Log.Error("the feed has a gap, so swapd answers no query with a no; import what is missing, then run swapd accept-gap",
			"partition", gap.Partition, "what", gap.What)
	})
}

// droppedTopics returns the topics that have stored positions, and are neither being read nor retired.
func (f *Feed) droppedTopics(tx *store.Tx) (dropped []string) {
	if len(f.Topics) == 0 {
		return nil // Kafka is not in use at all, which the node checks.
	}
	for key := range store.Bucket(positions).From(tx, nil) {
		name, _ := store.CutName(key)
		_, retired := retiredTopics.Get(tx, []byte(name))
		// A folder may bring along the attach topic of an earlier cluster, which nobody writes to any more.
		formerOwn := strings.HasPrefix(name, "swapd.") && strings.HasSuffix(name, ".attaches")
		if f.progress.topics[name] == nil && !retired && !formerOwn && !slices.Contains(dropped, name) {
			dropped = append(dropped, name)
		}
	}
	return dropped
}

// AcceptGaps forgets the gaps, and retires the sources that are at fault or no longer read, so that queries are
// answered from what there is. It returns all that it accepted.
func (f *Feed) AcceptGaps() (accepted []Gap, err error) {
	f.commitMu.Lock()
	defer f.commitMu.Unlock()
	var cleared int64
	err = f.DB.Update(func(tx *store.Tx) error {
		cleared = f.gapCount.Load()
		accepted = readGaps(tx)
		for _, key := range store.Bucket(gaps).Keys(tx, nil) {
			gaps.Delete(tx, key)
		}
		for _, name := range f.droppedTopics(tx) {
			retiredTopics.Put(tx, []byte(name), nil)
			accepted = append(accepted, Gap{ident.Now(), name, "retired: it is no longer in --topic"})
		}
		faults := f.Sources.Retire(tx)
		for _, name := range slices.Sorted(maps.Keys(faults)) {
			accepted = append(accepted, Gap{ident.Now(), name, "retired: " + faults[name]})
		}
		for name := range f.progress.topics {
			if health, _ := topicHealth.Get(tx, []byte(name)); health.unreadable() {
				topicHealth.Delete(tx, []byte(name))
				accepted = append(accepted, Gap{ident.Now(), name, "retired: its records were all rejected"})
			}
		}
		store.Restored.Clear(tx)
		return nil
	})
	if err != nil {
		return nil, err
	}
	f.gapCount.Add(-cleared)
	f.progress.forgetFaults()
	return accepted, nil
}
