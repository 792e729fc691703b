package ingest

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"swapd/internal/ident"
	"swapd/internal/trust/sources"
)

// Fresh returns nil if every attach published more than MaxLag ago has been read, and otherwise why not.
func (f *Feed) Fresh() error { return f.FreshFor(ident.IMEI | ident.IMSI) }

// FreshFor is Fresh for the answers that depend on some identifiers. A source that has lost its IMEIs says as much
// about SIMs as before.
func (f *Feed) FreshFor(which ident.Identifiers) error {
	if f.gapCount.Load() > 0 {
		return errGap
	}
	if err := f.Behind(); err != nil {
		return err
	}
	if err := f.Sources.Fresh(which); err != nil {
		return fmt.Errorf("the feed is stale: %w", err)
	}
	return nil
}

// Behind returns nil if every partition has been read to its end within MaxLag, and otherwise why not.
func (f *Feed) Behind() error {
	if v := f.progress.freshness.Load(); len(f.Topics) > 0 && f.MaxLag > 0 && time.Since(v.asOf) > f.MaxLag {
		return fmt.Errorf("the feed is stale: %s", v.reason)
	}
	return nil
}

// CompleteUntil returns a moment before which no attach is known to be missing. Unlike Watermark it stays behind
// while there is a gap, or a source whose records cannot be used.
func (f *Feed) CompleteUntil() time.Time {
	until := f.Sources.HealthyUntil()
	v := f.progress.freshness.Load()
	switch {
	case f.gapCount.Load() > 0:
		return time.Time{}
	case len(f.Topics) > 0 && v.asOf.Before(until):
		return v.asOf
	}
	return until
}

// Lapses returns the past faults of sources, which may have left lines in doubt.
func (f *Feed) Lapses() []sources.Lapse { return f.Sources.Lapses() }

// Watermark returns a moment such that every record published before it has been stored.
func (f *Feed) Watermark() time.Time {
	if len(f.Topics) == 0 {
		return time.Now()
	}
	return f.progress.freshness.Load().watermark
}

// ReadThrough is the earlier name of Watermark.
//
// Deprecated: Use Watermark.
func (f *Feed) ReadThrough() time.Time { return f.Watermark() }

// freshness is a snapshot of how current the feed is. Queries read it without a lock.
type freshness struct {
	// watermark is the lowest of the partitions' watermarks. asOf is the same or earlier: it also allows for old
	// metadata and unreadable topics.
	watermark, asOf time.Time
	// reason says what keeps asOf from being later.
	reason string
}

// updateFreshness publishes a new snapshot. The caller holds mu.
func (p *progress) updateFreshness() {
	v := &freshness{watermark: time.Now(), asOf: p.metadataAt, reason: "Kafka has not answered"}
	var slowest *partitionProgress
	for _, topic := range p.topics {
		for _, at := range topic.partitions {
			if (at.exists || topic.err != nil) && at.watermark.Before(v.watermark) {
				v.watermark, slowest = at.watermark, at
			}
		}
	}
	if p.metadataAt.IsZero() {
		v.watermark = time.Time{}
	}
	if slowest != nil && v.watermark.Before(v.asOf) {
		v.asOf, v.reason = v.watermark, slowest.describe()
	}
	for _, topic := range p.topics {
		switch {
		case topic.err != nil:
			v.reason = fmt.Sprintf("topic %s: %v", topic.Name, topic.err)
		case topic.health.unreadable():
			if since := topic.readableAt; !topic.health.EverGood {
				v.asOf = time.Time{}
			} else if since.Before(v.asOf) {
				v.asOf = since
			}
			v.reason = fmt.Sprintf("the records of topic %s are all being rejected: %s", topic.Name, topic.health.LastProblem)
		}
	}
	if p.unreachable != nil {
		v.reason = "Kafka cannot be reached: " + p.unreachable.Error()
	}
	if len(p.dropped) > 0 {
		v.asOf = time.Time{}
		v.reason = fmt.Sprintf("topic %s was read before and is no longer in --topic: add it again, or retire it with swapd accept-gap", p.dropped[0])
	}
	p.freshness.Store(v)
}

// trouble returns what keeps the partition from being read to its end, if anything is known to.
func (at *partitionProgress) trouble() error {
	if at.Leader < 0 {
		return errors.New("it has no leader")
	}
	return cmp.Or(at.err, at.Trouble())
}

func (at *partitionProgress) describe() string {
	if err := at.trouble(); err != nil {
		return fmt.Sprintf("%v: %v", at.Partition, err)
	}
	if at.end <= at.position.Offset {
		return fmt.Sprintf("%v: its leader, broker %d, has not shown where it ends", at.Partition, at.Leader)
	}
	return fmt.Sprintf("%v is %d records behind", at.Partition, at.end-at.position.Offset)
}

// maxBadRun is how many rejects in a row make a topic that used to work count as unreadable.
const maxBadRun = 20

// health tells a topic with some bad records from one that cannot be read at all.
type health struct {
	EverGood    bool   `json:"everGood"`
	BadRun      int    `json:"badRun"`
	LastProblem string `json:"lastProblem"`
}

func (h health) after(s partitionUpdate) health {
	if s.accepted > 0 {
		h = health{EverGood: true}
	}
	if s.Rejects > 0 {
		h.BadRun += int(s.Rejects)
		h.LastProblem = s.LastProblem
	}
	return h
}

func (h health) unreadable() bool { return h.BadRun >= maxBadRun || h.BadRun > 0 && !h.EverGood }
