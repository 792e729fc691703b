package detector

import (
	"math"

	"swapd/internal/ident"
)

// purgeHints holds, by slot, a minute before which the line has nothing left to purge, so that a purge loads only the lines
// that are due. A purge sets a line's hint, and other changes can only lower it. The shortcuts need not, since they add
// nothing before a sighting that the hint already allows for. Hints are not stored: the first purge after a start sets them.
type purgeHints []uint32

const never = ident.Millis(math.MaxUint32 * millisPerMinute)

const millisPerMinute = 60_000

func minuteOf(at ident.Millis) uint32 { return uint32(min(max(at, 0), never) / millisPerMinute) }

func (h purgeHints) mayBeDue(s slot, cutoff ident.Millis) bool {
	return int(s) >= len(h) || h[s] <= minuteOf(cutoff)
}

func (h *purgeHints) set(s slot, at ident.Millis) {
	if missing := int(s) + 1 - len(*h); missing > 0 {
		*h = append(*h, make([]uint32, missing)...)
	}
	(*h)[s] = minuteOf(at)
}

func (h purgeHints) lower(s slot, at ident.Millis) {
	if int(s) < len(h) {
		h[s] = min(h[s], minuteOf(at))
	}
}

// nextToPurge returns the time of the oldest thing that a later purge could remove from a line that has just been purged.
func (r *rules) nextToPurge(l line, open []Doubt, cutoff ident.Millis) ident.Millis {
	next := never
	for _, s := range l {
		if s.at >= cutoff || r.within(s.at, cutoff) { // A live SIM's sighting goes once the overlap has passed.
			next = min(next, s.at)
		}
	}
	for _, p := range r.provisions {
		if p.At >= cutoff {
			next = min(next, p.At)
		}
	}
	for _, doubt := range open {
		next = min(next, doubt.At)
	}
	return next
}
