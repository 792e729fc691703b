package detector

import (
	"slices"
	"sync"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// A line keeps at most maxSightings: two for each change, the first of the new and the last of the old.
// Past that it is cut back to keptSightings, so that a flapping line is not cut on every record.
const (
	maxSightings  = 64
	keptSightings = 48
)

// limit truncates a line that has grown past maxSightings, and stores the swaps that it loses.
func (r *rules) limit(tx *store.Tx, number ident.Number, l line) line {
	if len(l) <= maxSightings {
		return l
	}
	dropped := len(l) - keptSightings
	r.judge(l)
	r.keepCutSwaps(tx, number, l, l[dropped-1].at)
	l = r.truncate(l, dropped, l[dropped-1].at)
	// Only dozens of SIMs that are live at once leave it too long. The oldest lose their place, and
	// count as a swap if they come back.
	return l[:copy(l, l[max(0, len(l)-maxSightings):])]
}

// truncate removes the first n sightings, in place. It keeps those that the verdicts of later sightings depend on, and those
// that any record dated from cutoff on might be compared with, however late it comes.
func (r *rules) truncate(l line, n int, cutoff ident.Millis) line {
	if cut := slices.IndexFunc(l, sighting.isCut); cut >= n {
		n, cutoff = cut+1, l[cut].at // A cut never moves back.
	}
	l.moveCut(n - 1)
	original, verdicts := slices.Clone(l), slices.Clone(r.judge(l))
	later := len(l) - n
	// A line with dozens of live SIMs is truncated on every record, and needs all that it has. It is spared the comparing.
	want := sync.OnceValue(func() outlook { return r.outlook(original, later, cutoff) })

	// Each old sighting is given its SIM, so that the earlier one which named that SIM can go. This is undone if it changes the
	// outlook, as it does where late records have left the SIM uncertain.
	for i := range n {
		l[i].sim = verdicts[i].sim
		l[i].marks &^= outOfOrder | standsIn
	}
	if !slices.Equal(l, original) && !want().equals(r.outlook(l, later, cutoff)) {
		copy(l, original)
	}

	needed := make([]bool, n)
	for i := range n {
		needed[i] = i == n-1 || r.neededForNextRecord(l[i:n], verdicts[i:n], cutoff)
	}
	return l.withoutUnneeded(needed, func(fewer line) bool { return want().equals(r.outlook(fewer, later, cutoff)) })
}

// withoutUnneeded drops, in place, those of the first sightings that are not marked as needed, but only where what is left suffices.
func (l line) withoutUnneeded(needed []bool, suffices func(line) bool) line {
	// Usually all of them can go, which takes one comparison to show.
	least := make(line, 0, len(l))
	for i, s := range l {
		if i >= len(needed) || needed[i] {
			least = append(least, s)
		}
	}
	if len(least) == len(l) || suffices(least) {
		return l[:copy(l, least)]
	}
	kept := 0
	for _, isNeeded := range needed {
		if !isNeeded && suffices(slices.Concat(l[:kept], l[kept+1:])) {
			l = slices.Delete(l, kept, kept+1)
		} else {
			kept++
		}
	}
	return l
}

// moveCut makes a sighting the last before the cut.
func (l line) moveCut(to int) {
	cut := l.cutAt()
	for i := range l[:to+1] {
		if l[i].isFromBaseline(cut) {
			l[i].marks |= baselineBeforeCut
		}
		l[i].marks &^= historyCut
	}
	l[to].marks |= historyCut
}

// doubtBeforeCut adds the doubts that a live feed's record raises if it is too old to be added to its line. What followed it
// is no longer known, so it may have been the last before the cut. If it shows another phone, a later sighting is then a return.
// Rows of files raise none, since an export of history repeats all that was dropped.
func (r *rules) doubtBeforeCut(open []Doubt, l line, known [len(kinds)]Change, a *ident.Attach) []Doubt {
	moved := sightingOf(a)
	if !l.isTooOldToAdd(moved) || !isFromLiveFeed(a) {
		return open
	}
	cut := l.cutAt()
	moved.at = cut + 1
	l, _ = slices.Clone(l).add(moved)
	r.judge(l)
	return withDoubtsOfMoved(open, cut, known, r.changes(l, [len(kinds)]Change{}))
}

func isFromLiveFeed(a *ident.Attach) bool { return a.Arrived != 0 && a.Origin != ident.Baseline }

// withDoubtsOfMoved adds a doubt for each swap in found that is later than the known one. found holds the latest changes
// that the line would have if a record from before the cut were dated just after it.
func withDoubtsOfMoved(open []Doubt, cut ident.Millis, known, found [len(kinds)]Change) []Doubt {
	for kind, change := range found {
		if change.At == cut+1 {
			change.At = cut // The record's own swap was no later than that.
		}
		if change.Swapped && change.At > known[kind].At {
			open = withDoubt(open, Doubt{Kind: Kind(kind), At: change.At, Cause: beforeCut})
		}
	}
	return open
}

// neededForNextRecord reports whether a record that follows a line, from a time on, might be compared with l[0].
func (r *rules) neededForNextRecord(l line, verdicts []verdict, from ident.Millis) bool {
	onLine, onSIM := l[0].startMarks(), l[0].startMarks()
	for i := 1; i < len(l); i++ {
		onLine &^= l[i].startMarks()
		if verdicts[i].sim != verdicts[0].sim {
			continue
		}
		onSIM &^= l[i].startMarks()
		if verdicts[i].reasons[SIM] == startUnknown {
			onSIM = 0 // The SIM had lapsed, and has come back without its phone.
		}
	}
	live := verdicts[0].sim == verdicts[len(l)-1].sim
	for i, s := range l {
		live = live || verdicts[i].sim == verdicts[0].sim && r.within(s.at, from)
	}
	return onLine != 0 || onSIM != 0 && live
}
