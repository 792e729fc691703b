package detector

import (
	"slices"
	"time"

	"swapd/internal/ident"
)

// A listing is one row of a provisioning baseline or snapshot: it says that a SIM is on a line. Rows arrive one by one, so
// the rules look at the records around a listing to learn what else its export had.

// exportSpan is how long an export may take, from reading its first row until swapd has its last.
const exportSpan = 24 * time.Hour

// lists reports whether the baseline that p belongs to has a SIM.
func (all provisions) lists(p provision, sim ident.SIM) bool {
	return p.Event == ident.ListSIM && slices.ContainsFunc(all, func(other provision) bool { return other.SIM == sim && other.isInExportOf(p) })
}

// isInExportOf reports whether p is a row of the same baseline as a listing.
func (p provision) isInExportOf(listing provision) bool {
	return p.Event == ident.ListSIM && p.Import == listing.Import && (p.Import != 0 || p.At.Sub(listing.At).Abs() < exportSpan)
}

// firstExportLength returns how many rows of one export the records begin with, or 1 if the first is no listing. Snapshots can be
// less than a day apart, so a SIM that is listed again begins the next.
func (all provisions) firstExportLength() int {
	n := 1
	for all[0].Event == ident.ListSIM && n < len(all) && all[n].isInExportOf(all[0]) && !all[:n].repeat(all[n:n+1]) {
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
		isRecentChange := (earlier.Event == ident.AddSIM || earlier.Event == ident.RemoveSIM) && p.At.Sub(earlier.At) < exportSpan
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
	return r.state(p.SIM).status == offLine && slices.ContainsFunc(r.provisions.between(p.At.Add(-exportSpan), p.At), tookItOff)
}

// takeOffUnlisted takes off the provisioned SIMs that a listing's export lacks.
//
// If the listed SIM attached before provisioning named it, they go at once, as they would if the listing had come first.
// Otherwise an earlier export must have lacked them too, since the other rows of this one may be still to come.
func (r *rules) takeOffUnlisted(p provision) {
	attachedFirst := r.state(p.SIM).status == unprovisioned && r.state(p.SIM).shown != 0
	r.takeOff(func(sim ident.SIM) bool {
		return sim != p.SIM && r.state(sim).status == onLine && (attachedFirst || r.provisions.lackedBefore(p, sim)) && !r.provisions.lists(p, sim)
	})
}

// lackedBefore reports whether an export before that of p has lacked a SIM, and nothing has named the SIM since.
func (all provisions) lackedBefore(p provision, sim ident.SIM) bool {
	var earlierExport ident.Millis
	for _, other := range slices.Backward(all.upTo(p.At.Add(exportSpan))) {
		switch {
		case other.At > p.At && other.Event != ident.ListSIM: // It is no part of the export.
		case other.standsForDropped():
			return true // Such an export may have been dropped.
		case other.SIM == sim:
			return earlierExport.Sub(other.At) >= exportSpan
		case earlierExport == 0 && other.Event == ident.ListSIM && p.At.Sub(other.At) >= exportSpan:
			earlierExport = other.At
		}
	}
	return false
}

// lackedLately reports whether the latest export before a record has lacked its SIM, and nothing has named the SIM since.
func (all provisions) lackedLately(p provision) bool {
	var export provision
	for _, other := range slices.Backward(all.upTo(p.At - 1)) {
		if other.SIM == p.SIM {
			return export.At.Sub(other.At) >= exportSpan && !all.lists(export, p.SIM)
		}
		if export.At == 0 && other.Event == ident.ListSIM {
			export = other
		}
	}
	return false
}

// between returns the records after one time, up to and including another.
func (all provisions) between(after, upTo ident.Millis) provisions {
	return all.upTo(upTo)[len(all.upTo(after)):]
}
