package detector

import (
	"cmp"
	"math"
	"slices"

	"swapd/internal/ident"
)

// Reason says why a sighting was or was not a swap of one kind.
type Reason uint8

const (
	notShown Reason = iota
	unchanged
	stillLive
	simRemoved
	lineEnded
	outdated
	startUnknown
	firstSeen
	changed
)

// Swap reports whether the sighting was a swap.
func (r Reason) Swap() bool { return r >= firstSeen }

func (r Reason) String() string {
	return [...]string{
		notShown:     "not in the record",
		unchanged:    "same as before",
		stillLive:    "a SIM that is still live on the line",
		simRemoved:   "taken off the line",
		lineEnded:    "the number has ended or ported out",
		outdated:     "a baseline that may be older than the change before it",
		startUnknown: "start unknown: a baseline, or older than the history kept",
		firstSeen:    "first seen on the line",
		changed:      "differs from the one before",
	}[r]
}

// verdict is the result of applying the rules to one sighting.
type verdict struct {
	reasons [len(kinds)]Reason
	sim     ident.SIM // The SIM that it belongs to, shown or not.
	// continuous is the value that the mark of that name should have.
	continuous bool
	// significant says that the sighting changes what later ones are compared with, so it cannot be pruned.
	significant bool
	redundant   bool // Set by prune.
}

// forgetSwaps turns swaps into unknown starts. It is for a sighting up to the cut, whose predecessors may have been dropped.
func (v *verdict) forgetSwaps() {
	for kind, why := range v.reasons {
		if why.Swap() {
			v.reasons[kind] = startUnknown
		}
	}
}

// simState is what the rules remember of one SIM while they walk through a line.
type simState struct {
	sim       ident.SIM
	device    ident.Device
	seen      ident.Millis // The time of its last sighting.
	shown     ident.Millis // The time of its last sighting that had the IMSI.
	uncertain uncertainty
	// provisionedAt is when provisioning last put the SIM on the line or listed it, or when it took it off.
	provisionedAt ident.Millis
	// lackedAt is the time of the first baseline that has lacked it since, if it is on the line.
	lackedAt ident.Millis
	status   simStatus
	// leftUnlisted says that it was taken off because a second baseline lacked it.
	leftUnlisted bool
	// listed says that a baseline has the SIM, and the network has not reported it since. It is live however long ago
	// that was, unless another SIM has been swapped in.
	listed bool
	// deviceUnknown says that a baseline has the SIM without a device, and that it has shown none since.
	deviceUnknown bool
}

// rules are the rules of detection. They read nothing but their arguments and the first two fields. The others
// are scratch space, so a result is valid until the next call.
type rules struct {
	overlap ident.Millis
	// provisions is that of the line being judged.
	provisions provisions
	// bookmark may be nil. It changes no result.
	bookmark *bookmark

	verdicts []verdict
	// provisionReasons has the SIM verdict of each provisioning record that has been applied.
	provisionReasons []Reason
	terminated       bool
	// turns counts how often a SIM has come back after another since the latest SIM swap.
	turns      int
	sims       []simState
	simOrder   []ident.SIM // The SIMs of sims, which are quicker to search by themselves.
	lastSIM    ident.SIM
	lastDevice ident.Device
	// earlierDevice is the latest that differs from lastDevice.
	earlierDevice ident.Device
	// listedDevices are those that a baseline has without a SIM, and that have shown none since.
	listedDevices []ident.Device
	// unobserved holds the "start unknown" marks that still count. Each does until the network itself has reported
	// an identifier of its kind.
	unobserved marks
	// anyLate says that a sighting so far came out of order, and anyListed that a SIM has been listed.
	anyLate, anyListed bool
}

// judge walks through a line in time order and gives each sighting its verdict.
func (r *rules) judge(l line) []verdict {
	*r = rules{
		overlap: r.overlap, provisions: r.provisions, bookmark: r.bookmark, unobserved: startsUnknown,
		verdicts: r.verdicts[:0], provisionReasons: r.provisionReasons[:0], sims: r.sims[:0], simOrder: r.simOrder[:0],
		listedDevices: r.listedDevices[:0],
	}
	if r.bookmark.suits(l, r.provisions) {
		r.walkToBookmark(l)
	}
	r.walk(l, len(l))
	r.provisionUpTo(math.MaxInt64)
	return r.verdicts
}

// walk judges those of the first upTo sightings that have no verdict yet.
func (r *rules) walk(l line, upTo int) {
	from, cut := len(r.verdicts), l.cutAt()
	verdicts := slices.Grow(r.verdicts, len(l)-from)[:len(l)]
	beforeCut := cut != 0 && l[:from].cutAt() == 0
	for i := from; i < upTo; i++ {
		s := l[i]
		fromBaseline := s.isFromBaseline(cut)
		if beforeCut && fromBaseline {
			s.marks &^= baselineBeforeCut
		}
		r.next(&verdicts[i], s, l[i+1:], fromBaseline)
		r.verdicts = verdicts[:i+1]
		if beforeCut {
			verdicts[i].forgetSwaps()
			beforeCut = !s.isCut()
		}
	}
}

// next applies the rules to one more sighting, and sets its verdict. later holds the sightings that follow it.
func (r *rules) next(v *verdict, s sighting, later line, fromBaseline bool) {
	provisioned := r.provisionUpTo(s.at)
	r.anyLate = r.anyLate || s.marks&outOfOrder != 0
	*v = verdict{sim: cmp.Or(s.sim, r.lastSIM), significant: fromBaseline || provisioned}
	state := r.state(v.sim)
	stayedLive := s.marks&continuous != 0 && state.shown != 0
	v.continuous = s.sim != 0 && (r.within(state.shown, s.at) || stayedLive && r.overlap > 0)
	// Being listed makes no sighting continuous, since a late record of another SIM may yet end the listing.
	live := r.isSeenLast(s, later) || v.continuous || r.within(state.seen, s.at) || state.listed && r.overlap > 0
	if s.sim != 0 && state.status != unprovisioned {
		live = state.status == onLine
	}
	v.significant = v.significant || r.isInterrupted(s, state)
	mayDiffer := r.allowForPruned(s, state, live, later)
	if !live {
		state.device = 0
		state.deviceUnknown = false
		v.significant = true
	}
	if s.sim != 0 || s.marks&outOfOrder == 0 {
		state.seen = s.at
	}
	r.unobserved &^= s.startMarks() &^ s.marks

	listedDevice := slices.Contains(r.listedDevices, s.device)
	if s.sim != 0 {
		v.reasons[SIM] = r.judgeSIM(s, state, live, listedDevice)
		v.significant = r.countTurn(v.reasons[SIM]) || v.significant
	}
	if s.device != 0 {
		v.significant = v.significant || s.device != state.device
		v.reasons[Device] = r.judgeDevice(s, state, listedDevice)
		if mayDiffer && v.reasons[Device] == unchanged {
			v.reasons[Device] = changed
			v.significant = true
		}
	}
	if fromBaseline || r.anyListed || len(r.listedDevices) > 0 { // On a line without a baseline it would change nothing.
		r.updateListed(s, state, v, fromBaseline)
	}
}

// keptTurns is how many returns of a SIM are kept after a swap. Provisioning that is read later may show such a return
// to be a swap, which must then have the same date as if it had been read first.
const keptTurns = 4

// countTurn reports whether a sighting is one of those returns.
func (r *rules) countTurn(why Reason) bool {
	switch {
	case why.Swap():
		r.turns = 0
	case why == stillLive:
		r.turns++
		return r.turns <= keptTurns
	}
	return false
}

func (r *rules) judgeSIM(s sighting, state *simState, live, listedDevice bool) Reason {
	// The first SIM in a phone that a baseline listed without one may have been there all along.
	unknown := r.unobserved&simStartUnknown != 0 || listedDevice && state.shown == 0 && s.marks&knownStart == 0
	if state.shown == 0 && r.precedesListing(s.sim) {
		unknown = true
		state.deviceUnknown = true
	}
	if state.status == offLine { // It is back without provisioning, or ahead of it.
		state.status = unprovisioned
	}
	r.terminated = r.terminated && live
	why := reason(unknown, r.lastSIM == 0, !live)
	if why == unchanged && s.sim != r.lastSIM {
		why = stillLive
	}
	state.shown = s.at
	r.lastSIM = s.sim
	return why
}

func (r *rules) judgeDevice(s sighting, state *simState, listedDevice bool) Reason {
	before := cmp.Or(state.device, r.lastDevice)
	if listedDevice && (state.device == 0 || state.sim == 0) {
		before = s.device
	}
	// Likewise the first phone of a SIM that a baseline listed without one.
	unknown := r.unobserved&deviceStartUnknown != 0 || state.deviceUnknown && s.marks&knownStart == 0
	state.device = s.device
	state.deviceUnknown = false
	if s.device != r.lastDevice {
		r.earlierDevice, r.lastDevice = r.lastDevice, s.device
	}
	return reason(unknown, before == 0, s.device != before)
}

// updateListed keeps track of what baselines have listed, and the network has not yet confirmed or replaced.
func (r *rules) updateListed(s sighting, state *simState, v *verdict, fromBaseline bool) {
	if v.reasons[SIM] == changed && r.anyListed {
		for i := range r.sims {
			r.sims[i].listed = false
		}
	}
	if v.reasons[Device] == changed {
		r.listedDevices = r.listedDevices[:0]
	}
	switch {
	case s.sim != 0:
		state.listed = fromBaseline && s.marks&simStartUnknown != 0
		r.anyListed = r.anyListed || state.listed
		if state.listed && state.device == 0 && r.unobserved&deviceStartUnknown != 0 {
			state.deviceUnknown = true
		}
		// A baseline of SIMs alone says which SIMs the listed devices had.
		r.listedDevices = slices.DeleteFunc(r.listedDevices, func(d ident.Device) bool { return d == s.device || fromBaseline && s.device == 0 })
	case fromBaseline && r.lastSIM == 0:
		r.listedDevices = append(r.listedDevices, s.device)
	}
}

func reason(unknownStart, first, differs bool) Reason {
	switch {
	case !differs:
		return unchanged
	case unknownStart:
		return startUnknown
	case first:
		return firstSeen
	}
	return changed
}

// within reports whether a SIM that was seen at one time is still live at the other.
func (r *rules) within(seen, now ident.Millis) bool {
	return seen != 0 && r.overlap > 0 && now-seen <= r.overlap
}

// state returns what is remembered of a SIM.
func (r *rules) state(sim ident.SIM) *simState {
	i := slices.Index(r.simOrder, sim)
	if i < 0 {
		i = len(r.sims)
		r.sims = append(r.sims, simState{sim: sim})
		r.simOrder = append(r.simOrder, sim)
	}
	return &r.sims[i]
}

// changes returns the latest change of each kind on the line that was judged last. Where history was cut and no swap has
// followed, the one from before stands: cutting never drops the latest change.
func (r *rules) changes(l line, before [len(kinds)]Change) (latest [len(kinds)]Change) {
	note := func(kind int, why Reason, at ident.Millis) {
		known := latest[kind]
		if why.Swap() && (!known.Swapped || at > known.At) || why == startUnknown && !known.Swapped && at > known.At {
			latest[kind] = Change{At: at, Swapped: why.Swap()}
		}
	}
	for i, v := range r.verdicts {
		for kind, why := range v.reasons {
			note(kind, why, l[i].at)
		}
	}
	for i, why := range r.provisionReasons {
		note(int(SIM), why, r.provisions[i].At)
	}
	cut := max(l.cutAt(), r.provisions.droppedUpTo())
	for kind, change := range before {
		superseded := latest[kind].Swapped && latest[kind].At > min(cut, change.At)
		startsLater := !change.Swapped && latest[kind].At > max(cut, change.At)
		if cut != 0 && change.At != 0 && !superseded && !startsLater && (change.At <= cut || !change.Swapped) {
			latest[kind] = change
		}
	}
	return latest
}
