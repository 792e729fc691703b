package detector

import (
	"cmp"
	"slices"

	"swapd/internal/ident"
)

// Reason says why a sighting was or was not a swap of one kind.
type Reason uint8

const (
	notShown Reason = iota
	unchanged
	stillLive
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

// simState is what the rules remember of one SIM while they walk through a line.
type simState struct {
	sim    ident.SIM
	device ident.Device
	seen   ident.Millis // The time of its last sighting.
	shown  ident.Millis // The time of its last sighting that had the IMSI.
}

// rules are the rules of detection. They read nothing but their arguments. The slices are scratch space,
// so a result is good until the next call.
type rules struct {
	overlap  ident.Millis
	sims     []simState
	verdicts []verdict
}

// judge walks a line in time order and gives each sighting its verdict.
func (r *rules) judge(l line) []verdict {
	r.sims, r.verdicts = r.sims[:0], r.verdicts[:0]
	var lastSIM ident.SIM
	var lastDevice ident.Device
	// A "start unknown" mark counts only until the network itself has reported an identifier of that kind.
	unobserved := deviceStartUnknown | simStartUnknown

	for _, s := range l {
		v := verdict{sim: cmp.Or(s.sim, lastSIM)}
		state := r.state(v.sim)
		v.continuous = s.sim != 0 && (r.within(state.shown, s.at) || s.marks&continuous != 0 && state.shown != 0 && r.overlap > 0)
		live := v.sim == lastSIM || v.continuous || r.within(state.seen, s.at)
		if !live {
			state.device, v.significant = 0, true
		}
		if s.marks&ambiguousSIM == 0 {
			state.seen = s.at
		}
		unobserved &^= s.shows() &^ s.marks

		if s.sim != 0 {
			v.reasons[SIM] = reason(unobserved&simStartUnknown != 0, lastSIM == 0, !live)
			if v.reasons[SIM] == unchanged && s.sim != lastSIM {
				v.reasons[SIM] = stillLive
			}
			state.shown, lastSIM = s.at, s.sim
		}
		if s.device != 0 {
			before := cmp.Or(state.device, lastDevice)
			v.reasons[Device] = reason(unobserved&deviceStartUnknown != 0, before == 0, s.device != before)
			v.significant = v.significant || s.device != state.device
			state.device, lastDevice = s.device, s.device
		}
		r.verdicts = append(r.verdicts, v)
	}
	return r.verdicts
}

func reason(old, first, differs bool) Reason {
	switch {
	case !differs:
		return unchanged
	case old:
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

func (r *rules) state(sim ident.SIM) *simState {
	i := slices.IndexFunc(r.sims, func(s simState) bool { return s.sim == sim })
	if i < 0 {
		i = len(r.sims)
		r.sims = append(r.sims, simState{sim: sim})
	}
	return &r.sims[i]
}

// changes returns the line's latest change of each kind. Where history was cut and no swap has followed,
// the one from before stands: cutting never drops the latest change.
func (r *rules) changes(l line, before [len(kinds)]Change) (latest [len(kinds)]Change) {
	for i, v := range r.judge(l) {
		for kind, why := range v.reasons {
			if why >= startUnknown {
				latest[kind] = Change{At: l[i].at, Swapped: why.Swap()}
			}
		}
	}
	for kind, change := range before {
		if cut := l.cutAt(); cut != 0 && change.At != 0 && !latest[kind].Swapped && (change.At <= cut || !change.Swapped) {
			latest[kind] = change
		}
	}
	return latest
}
