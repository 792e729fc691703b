package detector

import (
	"maps"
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

// truncate removes the first n sightings, in place. It keeps those that the verdicts of later sightings and future records
// depend on, and marks them as having an unknown start.
func (r *rules) truncate(l line, n int, now ident.Millis) line {
	verdicts := slices.Clone(r.judge(l))
	want, ending := verdicts[n:], r.ending(now)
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
		got := r.judge(without)
		// A blank sighting at the cut goes to the SIM that was seen last, and must not keep another one live.
		isMisplaced := i == n-1 && got[kept].sim != 0 && got[kept].sim != verdicts[i].sim
		if isMisplaced || !sameSwaps(got[len(got)-len(want):], want) || !r.ending(now).equals(ending) {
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
		if verdicts[i].sim != verdicts[0].sim {
			continue
		}
		onSIM &^= l[i].startMarks()
		if verdicts[i].reasons[SIM] == changed {
			onSIM = 0 // The SIM had lapsed, and has come back without its phone.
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

// ending is what a line's next record will be compared with.
type ending struct {
	lastSIM    ident.SIM
	lastDevice ident.Device
	// phones has the phone, or 0, of each SIM that is live.
	phones map[ident.SIM]ident.Device
}

// ending returns that of the line which was judged last.
func (r *rules) ending(now ident.Millis) ending {
	e := ending{r.lastSIM, r.lastDevice, map[ident.SIM]ident.Device{}}
	for _, state := range r.sims {
		if state.sim != 0 && (state.sim == r.lastSIM || r.within(state.seen, now)) {
			e.phones[state.sim] = state.device
		}
	}
	return e
}

func (e ending) equals(other ending) bool {
	return e.lastSIM == other.lastSIM && e.lastDevice == other.lastDevice && maps.Equal(e.phones, other.phones)
}
