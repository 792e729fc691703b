package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// forget removes a line's sightings, provisioning and dates of swaps from before cutoff, and returns the sightings that are
// left. It changes nothing that would change the line's outlook.
func (b *batch) forget(tx *store.Tx, s slot, cutoff ident.Millis) line {
	l, before := b.load(tx, s), b.table.entry(s).changes()
	old := b.rules.provisions.upTo(cutoff - 1)
	oldSightings, anyOldProvisioning := l.countBefore(cutoff), old.latestAt() != old.carriedAt()
	if oldSightings == 0 && !anyOldProvisioning {
		return l
	}
	changes := before
	for kind, change := range changes {
		if change.Swapped && change.At < cutoff {
			changes[kind] = Change{At: cutoff - 1}
		}
	}
	if oldSightings > 0 {
		l = b.rules.truncate(l, oldSightings, cutoff)
	}
	if anyOldProvisioning {
		b.saveProvisions(tx, s, b.rules.purgedProvisions(l, cutoff))
	}
	if edge := l.countBefore(cutoff) - 1; changes != before && l.goesOnFromCut(edge) {
		// Its time is the date of a swap that is to be forgotten, and the association held at cutoff too.
		b.rules.postdate(l, edge, cutoff-1)
	}
	b.save(tx, s, l, changes)
	return l
}

// goesOnFromCut reports whether sighting i is the cut, and the next one shows the same phone and SIM.
func (l line) goesOnFromCut(i int) bool {
	return i >= 0 && i+1 < len(l) && l[i].isCut() && l[i].device == l[i+1].device && l[i].sim == l[i+1].sim
}

// purgedProvisions drops the line's provisioning up to the latest time before cutoff that leaves its outlook equal, and
// returns the rest.
func (r *rules) purgedProvisions(l line, cutoff ident.Millis) provisions {
	all, keepsOutlook := r.provisions, r.keepsOutlook(l, cutoff)
	times := []ident.Millis{cutoff - 1}
	for _, p := range slices.Backward(all.upTo(cutoff - 1)) {
		times = append(times, p.At)
	}
	for _, upTo := range times {
		if reduced := all.dropUpTo(upTo); keepsOutlook(reduced) {
			return reduced
		}
	}
	return all
}

// postdate gives a sighting a later time, up to the one given, unless later records would then be judged differently. So
// that its SIM is not live for longer than it was, the new time is an overlap earlier if the SIM did not stay live.
func (r *rules) postdate(l line, i int, at ident.Millis) {
	original, later := l[i], len(l)-i-1
	want := r.outlook(l, later, at+1)
	if r.judge(l)[i].reasons[SIM] == stillLive {
		l[i].marks |= continuous // The longer gap must not make it lapse.
	}
	if l[i+1].marks&continuous != 0 {
		l[i].at = at
	} else {
		l[i].at = max(l[i].at, at-r.overlap)
	}
	if !want.equals(r.outlook(l, later, at+1)) {
		l[i] = original
	}
}
