package console

import (
	"slices"
	"sync"

	"swapd/detector"
	"swapd/internal/ident"
)

const keptSwaps = 8

// recentSwaps holds no full number, so an erasure need not reach it.
type recentSwaps struct {
	mu  sync.Mutex
	all []recentSwap
}

type recentSwap struct {
	Number, Kind string
	At           ident.Millis
}

func (r *recentSwaps) add(swaps []detector.Swap) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, swap := range swaps[max(0, len(swaps)-keptSwaps):] {
		r.all = append(r.all[max(0, len(r.all)-keptSwaps+1):], recentSwap{swap.Number.Masked(), swap.Kind.String(), swap.At})
	}
}

func (r *recentSwaps) newestFirst() []recentSwap {
	r.mu.Lock()
	defer r.mu.Unlock()
	swaps := slices.Clone(r.all)
	slices.Reverse(swaps)
	return swaps
}
