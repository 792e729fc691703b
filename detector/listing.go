package detector

import (
	"slices"
	"time"

	"swapd/internal/ident"
)

// A listing is one row of a provisioning baseline or snapshot: it says that a SIM is on a line. Rows arrive one by one, so
// the rules look at the records around a listing to learn what else its export had.

const (
	// exportAge is how old the content of an export may be by the time that it is dated.
	exportAge = 24 * time.Hour
	// exportSpan is how far apart the rows of one export may be. It is well under a day, since nightly exports are not punctual.
	exportSpan = 18 * time.Hour
)

// lists reports whether the baseline that p belongs to has a SIM.
func (all provisions) lists(p provision, sim ident.SIM) bool {
	return p.Event == ident.ListSIM && slices.ContainsFunc(all, func(other provision) bool { return other.SIM == sim && other.isInExportOf(p) })
}

// isInExportOf reports whether p is a row of the same baseline as a listing.
func (p provision) isInExportOf(listing provision) bool {
	return p.Event == ident.ListSIM && p.Import == listing.Import && (p.Import != 0 || p.At.Sub(listing.At).Abs() < exportSpan)
}

// firstExportLength returns how many rows of one export the records begin with, or 1 if the first is no listing. Snapshots can be
// only hours apart, so a SIM that is listed again begins the next.
func (all provisions) firstExportLength() int {
	n := 1
	for all[0].Event == ident.ListSIM && n < len(all) && all[n].isInExportOf(all[0]) && !all[:n].hasRepeatOf(all[n]) {
		n++
	}
	return n
}

// mayHaveBeenThere reports whether a listing's SIM, which is not known to be on the line, may have been there all along. That
// takes an export which also has the SIM in use, and with which the line's provisioning begins. A feed of changes may have
// been started a little earlier.
func (r *rules) mayHaveBeenThere(p provision) bool {
	if r.lastSIM == 0 {
		return true
	}
	for i, why := range r.provisionReasons {
		earlier := r.provisions[i]
		isRecentChange := (earlier.Event == ident.AddSIM || earlier.Event == ident.RemoveSIM) && p.At.Sub(earlier.At) < exportAge
		if !isRecentChange && (why.Swap() || !earlier.isInExportOf(p)) {
			return false
		}
	}
	return r.provisions.lists(p, r.lastSIM) && r.state(p.SIM).status != offLine
}

// precedesListing reports whether a SIM's first sighting is merely older than the baseline that lists it.
func (r *rules) precedesListing(sim ident.SIM) bool {
	if len(r.provisionReasons) > 0 || len(r.provisions) == 0 {
		return false
	}
	first := r.provisions[0]
	return r.provisions.lists(first, sim) && (r.lastSIM == 0 || r.provisions.lists(first, r.lastSIM))
}

// isOutdated reports whether a listing's SIM was taken off the line so recently that the export may be older than that.
func (r *rules) isOutdated(p provision) bool {
	tookItOff := func(other provision) bool {
		return other.Event == ident.RemoveSIM && other.SIM == p.SIM || other.Event == ident.ReplaceSIM && other.SIM != p.SIM ||
			other.Event == ident.TerminateLine
	}
	state, since := r.state(p.SIM), p.At.Add(-exportAge)
	return state.status == offLine && state.provisionedAt > since && slices.ContainsFunc(r.provisions.between(since, p.At), tookItOff)
}

// takeOffUnlisted notes the provisioned SIMs that a listing's export lacks, and takes off those that have left.
//
// If the listed SIM attached before provisioning named it, they go at once, as they would if the listing had come first.
// Otherwise an earlier export must have lacked them too, since the other rows of this one may be still to come.
func (r *rules) takeOffUnlisted(p provision) {
	attachedFirst := r.state(p.SIM).status == unprovisioned && r.state(p.SIM).shown != 0
	for i := range r.sims {
		state := &r.sims[i]
		switch {
		case state.sim == p.SIM || state.status != onLine:
		case attachedFirst && !r.provisions.lists(p, state.sim):
			state.takeOff(p.At)
		case !r.provisions.lacks(p, state):
		case state.lackedAt == 0:
			state.lackedAt = p.At
		case p.At.Sub(state.lackedAt) >= exportSpan:
			state.takeOff(p.At)
			state.leftUnlisted = true
		}
	}
}

// lacks reports whether a listing's export lacks a SIM that is on the line. An export may come row by row, or as several
// imports. So a listing of the SIM that follows within exportSpan counts as a part of it, unless that is of a later export.
func (all provisions) lacks(p provision, state *simState) bool {
	if p.At.Sub(state.provisionedAt) < exportSpan || p.Import != 0 && all.lists(p, state.sim) {
		return false
	}
	for _, other := range all.between(p.At-1, p.At.Add(exportSpan)-1) {
		if other.SIM == state.sim {
			return other.Event != ident.ListSIM || all.isOfLaterExport(other, p)
		}
	}
	return true
}

// isOfLaterExport reports whether a listing is of another export than an earlier listing. That shows in the earlier one's SIM
// being listed again, and nearer to it in time.
func (all provisions) isOfLaterExport(listing, earlier provision) bool {
	gap := listing.At - earlier.At
	return gap > 0 && slices.ContainsFunc(all.between(earlier.At, listing.At+gap-1), func(again provision) bool {
		return again.SIM == earlier.SIM && again.isInExportOf(listing)
	})
}

// between returns the records after one time, up to and including another.
func (all provisions) between(after, upTo ident.Millis) provisions {
	return all.upTo(upTo)[len(all.upTo(after)):]
}
