package detector

import (
	"slices"

	"swapd/internal/ident"
)

// bookmark is the state of the rules near the end of a long line. A record has its line judged up to four times, and changes
// little but the end. With the bookmark, those walks can start there, and so can those of the line's next record.
//
// The verdicts before it depend on the rest of the line in only two ways: on whether the cut is there, and on the marks of each
// SIM's next sighting. A line with provisioning gets no bookmark.
type bookmark struct {
	// walked is the sightings before it. It is empty if the bookmark is not set.
	walked line
	// nextMarks has the marks of each SIM's first sighting after the bookmark, in the order of state.simOrder.
	nextMarks []marks
	state     rules
}

// A bookmark is set with afterBookmark sightings after it, and is moved up once there are over maxAfterBookmark.
const (
	afterBookmark    = 8
	maxAfterBookmark = 10
)

// suits reports whether a line is long enough to repay a bookmark, and can have one. b may be nil.
func (b *bookmark) suits(l line, provided provisions) bool {
	return b != nil && len(l) >= 2*afterBookmark && len(provided) == 0
}

// walkToBookmark starts from the bookmark if that holds, and moves it up if it is far from the end of the line.
func (r *rules) walkToBookmark(l line) {
	if r.bookmark.holdsFor(l) {
		r.copyFrom(&r.bookmark.state)
	}
	if len(l)-len(r.verdicts) > maxAfterBookmark {
		r.walk(l, len(l)-afterBookmark)
		r.bookmark.set(r, l)
	}
}

// set remembers how far the rules have got with a line.
func (b *bookmark) set(r *rules, l line) {
	walked, rest := l[:len(r.verdicts)], l[len(r.verdicts):]
	if rest.cutAt() != 0 {
		return
	}
	b.walked = append(b.walked[:0], walked...)
	b.nextMarks = b.nextMarks[:0]
	for _, sim := range r.simOrder {
		b.nextMarks = append(b.nextMarks, rest.nextOf(sim).marks)
	}
	b.state.copyFrom(r)
}

// holdsFor reports whether a walk through a line would come to the bookmark's state.
func (b *bookmark) holdsFor(l line) bool {
	n := len(b.walked)
	if n == 0 || n > len(l) || !slices.Equal(l[:n], b.walked) || l[n:].cutAt() != 0 {
		return false
	}
	for i, sim := range b.state.simOrder {
		if l[n:].nextOf(sim).marks != b.nextMarks[i] {
			return false
		}
	}
	return true
}

// copyFrom makes r a copy of other that shares no scratch space with it.
func (r *rules) copyFrom(other *rules) {
	own := *r
	*r = *other
	r.verdicts = refilled(own.verdicts, other.verdicts)
	r.provisionReasons = refilled(own.provisionReasons, other.provisionReasons)
	r.sims = refilled(own.sims, other.sims)
	r.simOrder = refilled(own.simOrder, other.simOrder)
	r.listedDevices = refilled(own.listedDevices, other.listedDevices)
}

func refilled[T verdict | Reason | simState | ident.SIM | ident.Device](room, values []T) []T {
	return append(room[:0], values...)
}
