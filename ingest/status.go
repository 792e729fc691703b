package ingest

import (
	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/trust/sources"
)

// Status is the state of the feed, for operators.
type Status struct {
	Partitions []PartitionStatus `json:"partitions"`
	Gaps       []Gap             `json:"gaps"`
	sources.Status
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
	status.Status = f.Sources.Status()
	f.progress.mu.Lock()
	defer f.progress.mu.Unlock()
	for _, at := range f.progress.existing() {
		p := PartitionStatus{Topic: at.Topic, Partition: at.Index, Offset: at.position.Offset, Lag: max(0, at.end-at.position.Offset)}
		if !at.watermark.IsZero() {
			p.ReadThrough = ident.At(at.watermark)
		}
		if err := at.trouble(); err != nil {
			p.Trouble = err.Error()
		}
		status.Partitions = append(status.Partitions, p)
	}
	return status, err
}

// Warnings says what cannot be guaranteed with these brokers.
func (f *Feed) Warnings() []string {
	if warnings := f.warnings.Load(); warnings != nil {
		return *warnings
	}
	return nil
}
