package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// A line keeps at most maxSightings: two for each change, the first of the new and the last of the old.
// Past that it is cut back to keptSightings, so that a flapping line is not cut on every record.
const (
	maxSightings  = 64
	keptSightings = 48
)

// prune removes redundant sightings, in place: those without which no verdict changes.
func (r *rules) prune(l line) line { return dropRedundant(l, r.judge(l)) }

// pruneWithChanges also returns the latest changes of the pruned line.
func (r *rules) pruneWithChanges(l line, before [len(kinds)]Change) (line, [len(kinds)]Change) {
	verdicts := r.judge(l)
	if r.anyLate || len(r.provisions) > 0 { // Only then can the marks that pruning leaves change a verdict.
		l = dropRedundant(l, verdicts)
		r.judge(l)
		return l, r.changes(l, before)
	}
	changes := r.changes(l, before)
	return dropRedundant(l, verdicts), changes
}

// dropRedundant is prune for a line that has been judged.
func dropRedundant(l line, verdicts []verdict) line {
	end := len(l) // The index of the next significant sighting after i.
	for i := len(l) - 1; i >= 0; i-- {
		l[i].marks &^= continuous
		if verdicts[i].continuous {
			l[i].marks |= continuous
		}
		if verdicts[i].significant {
			end = i
		} else if i > 0 && l[i].marks&historyCut == 0 {
			verdicts[i].redundant = mergeIntoLater(l[i-1:end], verdicts[i-1:end])
		}
	}
	kept := l[:0]
	for i, s := range l {
		if !verdicts[i].redundant {
			kept = append(kept, s)
		}
	}
	return kept
}

// mergeIntoLater reports whether l[1] is redundant because a later sighting repeats it. If so, it adjusts the
// marks of the later sightings to allow for its removal. l[0] is the sighting before it, and none after it is
// significant.
func mergeIntoLater(l line, verdicts []verdict) bool {
	s, sim := l[1], verdicts[1].sim
	var next, nextShown *sighting // The SIM's next sighting, and its next that shows the IMSI.
	var repeated, interrupted bool
	for i := 2; i < len(l); i++ {
		switch later := &l[i]; {
		case verdicts[i].redundant:
		case verdicts[i].sim != sim:
			interrupted = interrupted || next == nil
		default:
			if next == nil {
				next = later
			}
			if nextShown == nil && later.sim != 0 {
				nextShown = later
			}
			repeated = repeated || (s.sim == 0 || later.sim != 0) && (s.device == 0 || later.device == s.device)
		}
	}
	if !repeated {
		return false
	}
	// The SIM's next sighting must stay live without this one: as the SIM seen last, or by being continuous.
	linked := s.sim == 0 || s.marks&continuous != 0
	seenLast := verdicts[0].sim == sim && !interrupted && (linked || next.sim != 0)
	if !seenLast && (!linked || next.marks&continuous == 0) {
		return false
	}
	if s.sim == 0 || !linked || next.marks&continuous == 0 || s.marks&standsIn != 0 {
		next.marks |= standsIn
	}
	if !linked {
		nextShown.marks &^= continuous
	}
	return true
}

// truncate removes the first n sightings, in place. It keeps those that later verdicts depend on, and the last one
// of each SIM that is still live at now, and marks them as having an unknown start.
func (r *rules) truncate(l line, n int, now ident.Millis) line {
	verdicts := slices.Clone(r.judge(l))
	want := verdicts[n:]
	needed := make([]bool, n)
	for i := range n {
		l[i].sim = verdicts[i].sim
		l[i].marks = l[i].marks&continuous | l[i].startMarks()
	}
	for i := range n {
		needed[i] = r.neededForNextRecord(l[i:], verdicts[i:], now)
	}
	l[n-1].marks |= historyCut

	kept := 0
	var without line
	for i := range n {
		if needed[i] {
			kept++
			continue
		}
		without = append(without[:0], l...)
		if i == n-1 {
			without[kept] = sighting{at: l[kept].at, marks: historyCut}
		} else {
			without = slices.Delete(without, kept, kept+1)
		}
		if !sameSwaps(r.judge(without)[len(without)-len(want):], want) {
			kept++
		} else {
			l = l[:copy(l, without)]
		}
	}
	return l
}

// neededForNextRecord reports whether a future record might be compared with l[0].
func (r *rules) neededForNextRecord(l line, verdicts []verdict, now ident.Millis) bool {
	onLine, onSIM := l[0].startMarks(), l[0].startMarks()
	for i := 1; i < len(l); i++ {
		onLine &^= l[i].startMarks()
		if verdicts[i].sim == verdicts[0].sim {
			onSIM &^= l[i].startMarks()
		}
	}
	live := verdicts[0].sim == verdicts[len(l)-1].sim
	for i, s := range l {
		live = live || verdicts[i].sim == verdicts[0].sim && r.within(s.at, now)
	}
	return onLine != 0 || onSIM != 0 && live
}

func sameSwaps(a, b []verdict) bool {
	return slices.EqualFunc(a, b, func(a, b verdict) bool {
		return a.sim == b.sim && a.reasons[Device].Swap() == b.reasons[Device].Swap() && a.reasons[SIM].Swap() == b.reasons[SIM].Swap()
	})
}

// limit truncates a line that has grown past maxSightings, and stores the swaps that it loses.
func (r *rules) limit(tx *store.Tx, number ident.Number, l line) line {
	if len(l) <= maxSightings {
		return l
	}
	dropped := len(l) - keptSightings
	r.judge(l)
	r.keepCutSwaps(tx, number, l, l[dropped-1].at)
	l = r.truncate(l, dropped, l[len(l)-1].at)
	// Only dozens of SIMs that are live at once leave it too long. The oldest lose their place, and
	// count as a swap if they come back.
	return l[:copy(l, l[max(0, len(l)-maxSightings):])]
}
