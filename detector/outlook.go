package detector

import (
	"maps"
	"slices"

	"swapd/internal/ident"
)

// outlook is all that the old part of a history means for the rest of it, and for records that are still to come. The old
// part may be changed in any way that leaves its outlook equal.
type outlook struct {
	later []verdict
	// provisionedSwaps has the times of the later provisioning records that are swaps.
	provisionedSwaps []ident.Millis
	atCut, atEnd     ending
}

// outlook judges a line, of which all but so many later sightings are the old part. No record that is still to come is taken
// to be older than from.
func (r *rules) outlook(l line, later int, from ident.Millis) (o outlook) {
	old, all := len(l)-later, r.provisions
	o.later = slices.Clone(r.judge(l)[old:])
	for i, why := range r.provisionReasons {
		if why.Swap() && all[i].At >= from {
			o.provisionedSwaps = append(o.provisionedSwaps, all[i].At)
		}
	}
	o.atEnd = r.ending(from)

	r.provisions = all.upTo(from - 1)
	r.judge(l[:old])
	o.atCut = r.ending(from)
	r.provisions = all
	return o
}

// keepsOutlook returns a test of whether other provisioning gives a line the same outlook from a time on.
func (r *rules) keepsOutlook(l line, from ident.Millis) func(provisions) bool {
	later := len(l) - l.countBefore(from)
	want := r.outlook(l, later, from)
	return func(other provisions) bool {
		trial := rules{overlap: r.overlap, provisions: other}
		return want.equals(trial.outlook(l, later, from))
	}
}

func (o outlook) equals(other outlook) bool {
	return sameSwaps(o.later, other.later) && slices.Equal(o.provisionedSwaps, other.provisionedSwaps) &&
		o.atCut.equals(other.atCut) && o.atEnd.equals(other.atEnd)
}

func sameSwaps(a, b []verdict) bool {
	return slices.EqualFunc(a, b, func(a, b verdict) bool {
		return a.sim == b.sim && a.reasons[Device].Swap() == b.reasons[Device].Swap() && a.reasons[SIM].Swap() == b.reasons[SIM].Swap()
	})
}

// ending is what a line's next record will be compared with.
type ending struct {
	lastSIM       ident.SIM
	lastDevice    ident.Device
	terminated    bool
	unobserved    marks
	listedDevices []ident.Device
	// sims has the SIMs whose next record would be judged differently if the line had never had them.
	sims map[ident.SIM]simEnding
}

// simEnding is the part of a simState that outlasts a cut.
type simEnding struct {
	isLive, mustBeKnown   bool
	status                simStatus
	lackedAt, justLeftAt  ident.Millis
	device                ident.Device
	listed, deviceUnknown bool
	// mayBeIn and mayLackDevice are its uncertainty.
	mayBeIn       [2]ident.Device
	mayLackDevice bool
}

// ending returns the ending of the line that was judged last, for a next record that is no older than from.
func (r *rules) ending(from ident.Millis) ending {
	e := ending{r.lastSIM, r.lastDevice, r.terminated, r.unobserved, slices.Clone(r.listedDevices), map[ident.SIM]simEnding{}}
	for _, state := range r.sims {
		byOverlap := state.status == unprovisioned
		isLive := state.sim == r.lastSIM || state.status == onLine || byOverlap && (state.listed || r.within(state.seen, from))
		mayBeLive := byOverlap && r.within(state.uncertain.seen, from)
		// A SIM in a listed device is no swap if it is new to the line, so one that is not new must be remembered.
		mustBeKnown := len(r.listedDevices) > 0 && state.shown != 0
		if state.lackedAt != 0 { // A cut does not keep how long before it that was.
			state.lackedAt = max(state.lackedAt, from)
		}
		// The export that has just taken a SIM off may yet turn out to have it.
		var justLeftAt ident.Millis
		if state.status == offLine && state.leftUnlisted && max(from, r.provisions.latestAt()).Sub(state.provisionedAt) < exportSpan {
			justLeftAt = state.provisionedAt
		}
		if state.sim != 0 && (isLive || mayBeLive || mustBeKnown || justLeftAt != 0) {
			e.sims[state.sim] = simEnding{
				isLive: isLive, mustBeKnown: mustBeKnown, status: state.status, lackedAt: state.lackedAt, justLeftAt: justLeftAt,
				device: state.device, listed: state.listed, deviceUnknown: state.deviceUnknown,
				mayBeIn: state.uncertain.devices, mayLackDevice: state.uncertain.noDevice,
			}
		}
	}
	return e
}

func (e ending) equals(other ending) bool {
	return e.lastSIM == other.lastSIM && e.lastDevice == other.lastDevice && e.terminated == other.terminated &&
		e.unobserved == other.unobserved && slices.Equal(e.listedDevices, other.listedDevices) && maps.Equal(e.sims, other.sims)
}
