package ingest

import (
	"errors"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// gaps holds the latest gap of each partition, keyed as positions is.
const gaps = store.Table[Gap]("feed-gaps")

var errGap = errors.New("the feed has a gap: Kafka lost records before they were read, and the operator has not accepted that")

// Gap is a stretch of a partition that was never read and no longer can be.
type Gap struct {
	Time      ident.Millis `json:"time"`
	Partition string       `json:"partition"`
	What      string       `json:"what"`
}

// Status is the state of the feed, for operators.
type Status struct {
	Partitions []PartitionStatus `json:"partitions"`
	Gaps       []Gap             `json:"gaps"`
}

// PartitionStatus is how far one partition has been stored.
type PartitionStatus struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Offset    int64  `json:"offset"`
	Lag       int64  `json:"lag"`
	// ReadThrough is when it was last known to have been read to its end, if it has been since the start.
	ReadThrough ident.Millis `json:"readThrough,omitzero"`
	Trouble     string       `json:"trouble,omitzero"`
}

// Status returns the current state.
func (f *Feed) Status() (status Status, err error) {
	err = f.DB.View(func(tx *store.Tx) error {
		status.Gaps = readGaps(tx)
		return nil
	})
	f.progress.mu.Lock()
	defer f.progress.mu.Unlock()
	for _, at := range f.progress.existing() {
		p := PartitionStatus{Topic: at.Topic, Partition: at.Index, Offset: at.position.Offset, Lag: max(0, at.highWatermark-at.position.Offset)}
		if !at.watermark.IsZero() {
			p.ReadThrough = ident.At(at.watermark)
		}
		if at.err != nil {
			p.Trouble = at.err.Error()
		}
		status.Partitions = append(status.Partitions, p)
	}
	return status, err
}

func readGaps(tx *store.Tx) (all []Gap) {
	for _, gap := range gaps.Prefixed(tx, nil) {
		all = append(all, gap)
	}
	return all
}

// AcceptGaps forgets the gaps, so that queries are answered from what was read, and returns them.
func (f *Feed) AcceptGaps() (accepted []Gap, err error) {
	f.commitMu.Lock()
	defer f.commitMu.Unlock()
	err = f.DB.Update(func(tx *store.Tx) error {
		accepted = readGaps(tx)
		for _, key := range store.Bucket(gaps).Keys(tx, nil) {
			gaps.Delete(tx, key)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	f.progress.mu.Lock()
	defer f.progress.mu.Unlock()
	f.progress.hasGap = false
	f.progress.updateFreshness()
	return accepted, nil
}
