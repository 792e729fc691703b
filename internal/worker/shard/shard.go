// Package shard divides the work of queueing and delivering events among nodes, by a hash of the line. The
// commands, the metrics and the manual call a shard a "share".
package shard

import (
	"sync/atomic"

	"swapd/internal/ident"
)

// Count is the number of shards, and so the most nodes that can have work.
const Count = 64

// All is the mask of a node that works alone.
const All = ^uint64(0)

// Of returns the shard that a line belongs to.
func Of(number ident.Number) uint8 { return uint8(uint64(number) * 0x9e3779b97f4a7c15 >> 58) }

// Assignment is the set of shards that this node works on now. Two nodes may briefly both have a shard. That
// causes only repeated events, because the work itself goes through the command log.
type Assignment struct {
	mask     atomic.Uint64
	onChange []func()
}

// OnChange has notify called after each Set. Call it before anything runs.
func (a *Assignment) OnChange(notify func()) { a.onChange = append(a.onChange, notify) }

// Set replaces the assignment with a mask that has a bit for each shard.
func (a *Assignment) Set(mask uint64) {
	a.mask.Store(mask)
	for _, notify := range a.onChange {
		notify()
	}
}

// Mask returns what was Set.
func (a *Assignment) Mask() uint64 { return a.mask.Load() }

// Has reports whether the shard is this node's.
func (a *Assignment) Has(shard uint8) bool { return a.Mask()>>shard&1 == 1 }

// HasLine reports whether the line's shard is this node's.
func (a *Assignment) HasLine(number ident.Number) bool { return a.Has(Of(number)) }
