package ingest

import (
	"sync"
	"time"

	"swapd/internal/kafka/broker"
)

// haul is what one fetch brought, on its way to disk.
type haul struct {
	batch
	rejections
	steps []step
}

// step is how far one partition got.
type step struct {
	partition broker.Partition
	position  position
	moved     bool
	gap       *Gap
	end       int64
	// readThrough, if set, is a moment at which the partition held nothing beyond position.
	readThrough time.Time
	// accepted counts its good records, and badRun the rejects since the last of them.
	accepted, badRun int
	lastProblem      string
	trouble          error
}

func (h *haul) moved() bool {
	for _, s := range h.steps {
		if s.moved {
			return true
		}
	}
	return false
}

// absorb appends a later haul.
func (h *haul) absorb(later *haul) {
	h.attaches, h.steps = append(h.attaches, later.attaches...), append(h.steps, later.steps...)
	h.skipped, h.retimed = h.skipped+later.skipped, h.retimed+later.retimed
	h.latest = append(h.latest, later.latest...)
	for cause, n := range later.byCause {
		h.count(cause, n)
	}
	later.recycle()
}

var spareHauls = sync.Pool{New: func() any { return new(haul) }}

func (h *haul) recycle() {
	*h = haul{batch: batch{attaches: h.attaches[:0]}, steps: h.steps[:0]}
	spareHauls.Put(h)
}
