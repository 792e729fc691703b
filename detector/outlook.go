package detector

import (
	"maps"
	"slices"

	"swapd/internal/ident"
)

// outlook is all that the old part of a history means for the rest of it, and for records that are still to come. The old
// part may be changed in any way that leaves its outlook equal.
type outlook struct {
	later        []verdict
	atCut, atEnd ending
}

// outlook returns that of a line without its last few sightings, for records from a time on.
func (r *rules) outlook(l line, later int, from ident.Millis) (o outlook) {
	old := len(l) - later
	o.later = slices.Clone(r.judge(l)[old:])
	o.atEnd = r.ending(from)
	r.judge(l[:old])
	o.atCut = r.ending(from)
	return o
}

func (o outlook) equals(other outlook) bool {
	return sameSwaps(o.later, other.later) && o.atCut.equals(other.atCut) && o.atEnd.equals(other.atEnd)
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
	// live has each SIM that is live, or may be.
	live map[ident.SIM]simEnding
}

// simEnding is the part of a simState that outlasts a cut.
type simEnding struct {
	isCertain bool
	device    ident.Device
	// mayBeIn and mayLackDevice are its uncertainty.
	mayBeIn       [2]ident.Device
	mayLackDevice bool
}

// ending returns that of the line which was judged last, for records from a time on.
func (r *rules) ending(from ident.Millis) ending {
	e := ending{r.lastSIM, r.lastDevice, map[ident.SIM]simEnding{}}
	for _, state := range r.sims {
		isLive := state.sim == r.lastSIM || r.within(state.seen, from)
		if state.sim != 0 && (isLive || r.within(state.uncertain.seen, from)) {
			e.live[state.sim] = simEnding{isLive, state.device, state.uncertain.devices, state.uncertain.noDevice}
		}
	}
	return e
}

func (e ending) equals(other ending) bool {
	return e.lastSIM == other.lastSIM && e.lastDevice == other.lastDevice && maps.Equal(e.live, other.live)
}
