package detector

import (
	"cmp"
	"slices"

	"swapd/internal/ident"
)

// Pruning drops sightings that change no verdict as long as later records come in time order. On a line with
// several SIMs, a late record can make them matter after all, since the rules depend on which SIM and which device
// were seen last. This file allows for the worst that they could have been, so that a swap may be dated too late but
// never too early. None of it applies to a line with one SIM, or to records in order.

// uncertainty is what may be true of a SIM, beside what its sightings show.
type uncertainty struct {
	// seen is the latest time at which a sighting may have been of this SIM.
	seen ident.Millis
	// late is the time of its latest sighting that came out of order, and lateIndex where that is in the line.
	late      ident.Millis
	lateIndex int
	// devices are others that it may be in. Two are enough, since any sighting differs from one of them.
	devices [2]ident.Device
	// noDevice says that it may not have shown a device at all.
	noDevice bool
}

func (u *uncertainty) mayBeIn(device ident.Device) {
	switch {
	case device == 0:
		u.noDevice = true
	case u.devices[0] == 0:
		u.devices[0] = device
	case u.devices[0] != device:
		u.devices[1] = device
	}
}

// interrupts reports whether this SIM came late into the stretch that a sighting of another SIM stands in for.
func (state *simState) interrupts(s sighting, of *simState) bool {
	return s.marks&standsIn != 0 && state != of && state.uncertain.late > of.shown
}

func (r *rules) isInterrupted(s sighting, state *simState) bool {
	if !r.anyLate || s.marks&standsIn == 0 {
		return false
	}
	for i := range r.sims {
		if r.sims[i].interrupts(s, state) {
			return true
		}
	}
	return false
}

// allowForPruned reports whether a sighting may be a device swap although the sightings that are kept say
// otherwise. It is called before the SIM's state is updated.
func (r *rules) allowForPruned(s sighting, state *simState, live bool, later line) (maySwap bool) {
	if r.overlap == 0 {
		return false // Only the SIM seen last is live, so every change of SIM starts afresh.
	}
	isLate := s.marks&outOfOrder != 0
	own := &state.uncertain
	if !live && (r.within(own.seen, s.at) || r.isInterrupted(s, state)) {
		own.mayBeIn(state.device) // It may have stayed live, and so kept its device.
	} else if !live {
		*own = uncertainty{}
	}
	maySwap = s.leaves(own.devices[0]) || s.leaves(own.devices[1]) || own.noDevice && s.leaves(r.lastDevice)
	if s.device != 0 && (s.sim != 0 || !isLate) {
		own.devices, own.noDevice = [2]ident.Device{}, false
	}
	if isLate || r.isInterrupted(s, state) {
		maySwap = r.allowForOtherSIMs(s, state, live, later) || maySwap
	}
	own.seen = s.at
	if isLate && s.sim != 0 {
		own.late = s.at
		own.lateIndex = len(r.verdicts)
	}
	return maySwap
}

// allowForOtherSIMs is the part of allowForPruned that concerns the line's other SIMs.
func (r *rules) allowForOtherSIMs(s sighting, state *simState, live bool, later line) (maySwap bool) {
	own, isLate := &state.uncertain, s.marks&outOfOrder != 0
	for i := range r.sims {
		other := &r.sims[i]
		if other == state || other.sim == 0 {
			continue
		}
		if other.interrupts(s, state) {
			r.verdicts[other.uncertain.lateIndex].significant = true // Without it, what follows from it would be forgotten.
		}
		// If sightings of the other SIM were pruned, one of them may have come just before this one.
		mayBeLast := isLate && later.nextOf(other.sim).marks&(continuous|standsIn) != 0
		switch {
		case mayBeLast && s.sim == 0, other.interrupts(s, state):
			// A record without an IMSI, this one or one that it stands in for, may belong to the other SIM.
			if s.sim == 0 {
				own.mayBeIn(state.device)
			}
			for _, rival := range r.devicesOf(other, cmp.Or(s.device, state.device)) {
				if s.device == 0 && rival != 0 && rival != state.device {
					own.mayBeIn(rival) // So the next sighting with a device stands for the swap.
				}
				maySwap = maySwap || s.leaves(rival)
			}
			other.uncertain.seen = s.at
			other.uncertain.mayBeIn(cmp.Or(s.device, state.device))
		case isLate && s.sim == 0 && s.marks&standsIn != 0:
			other.uncertain.seen = s.at // Those that it stands in for may have kept the other SIM live.
		case mayBeLast && (!live || state.device == 0):
			maySwap = maySwap || s.leaves(other.device) // A SIM's first device is compared with the one seen last.
		case mayBeLast && !r.within(state.shown, s.at) && s.marks&continuous == 0:
			maySwap = r.allowForLapse(s, own, other.device) || maySwap
		}
	}
	return maySwap
}

// allowForLapse is for a sighting whose SIM is live only because it seems to be the one seen last. If a pruned sighting of
// another SIM came between, this SIM had lapsed. Its next device is then compared with the line's last, and not with its own.
func (r *rules) allowForLapse(s sighting, own *uncertainty, otherDevice ident.Device) (maySwap bool) {
	if s.device == 0 {
		own.mayBeIn(0)
		own.mayBeIn(otherDevice)
	}
	return s.leaves(otherDevice) || s.leaves(r.lastDevice)
}

// devicesOf returns those that a SIM may be in, and zeros. If it is in none, a record of it is compared with the device seen
// last, which may have been any of the line's. So the result then has one that differs from the record's.
func (r *rules) devicesOf(state *simState, shown ident.Device) [3]ident.Device {
	device := cmp.Or(state.device, r.lastDevice)
	if state.device == 0 && device == shown {
		device = r.earlierDevice
	}
	return [...]ident.Device{device, state.uncertain.devices[0], state.uncertain.devices[1]}
}

// leaves reports whether a sighting shows another device than the given one. An unknown device is not another.
func (s sighting) leaves(device ident.Device) bool {
	return s.device != 0 && device != 0 && device != s.device
}

// nextOf returns the first sighting of a SIM, or the zero sighting.
func (l line) nextOf(sim ident.SIM) sighting {
	if i := slices.IndexFunc(l, func(s sighting) bool { return s.sim == sim }); i >= 0 {
		return l[i]
	}
	return sighting{}
}

// isSeenLast reports whether a sighting's SIM is certainly the one that was seen last.
func (r *rules) isSeenLast(s sighting, later line) bool {
	if s.sim == 0 {
		return true
	}
	return s.sim == r.lastSIM && (s.marks&outOfOrder == 0 || !slices.ContainsFunc(r.sims, func(other simState) bool {
		return other.sim != s.sim && later.nextOf(other.sim).marks&continuous != 0
	}))
}
