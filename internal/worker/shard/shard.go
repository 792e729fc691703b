// Package shard divides the work of queueing and delivering among nodes, by hash of the line.
package shard

import (
	"sync/atomic"

	"swapd/internal/ident"
)

// Count is how many shares there are, and so the most nodes that can have one.
const Count = 64

// All is the mask of a node that works alone.
const All = ^uint64(0)

// Of returns the share that a line belongs to.
func Of(number ident.Number) uint8 { return uint8(uint64(number) * 0x9e3779b97f4a7c15 >> 58) }

// Held is the shares that this node works on now. Two nodes may briefly both hold one, which costs
// repeats and nothing else: the work itself goes through the command log.
type Held struct {
	mask     atomic.Uint64
	onChange []func()
}

// OnChange has notify called after each Set. Call it before anything runs.
func (h *Held) OnChange(notify func()) { h.onChange = append(h.onChange, notify) }

// Set takes a mask with a bit for each share.
func (h *Held) Set(mask uint64) {
	h.mask.Store(mask)
	for _, notify := range h.onChange {
		notify()
	}
}

// Mask returns what was Set.
func (h *Held) Mask() uint64 { return h.mask.Load() }

// Has reports whether the share is this node's.
func (h *Held) Has(share uint8) bool { return h.Mask()>>share&1 == 1 }

// HasLine reports whether the line's share is this node's.
func (h *Held) HasLine(number ident.Number) bool { return h.Has(Of(number)) }
