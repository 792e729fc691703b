package detector

import (
	"slices"
	"sort"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// claim is how strongly a line is known to have had a SIM at some time. A record without a number goes to all the
// lines that have the strongest claim, since a SIM may have two numbers.
type claim uint8

const (
	noClaim claim = iota
	// takenOff is for a line from which provisioning has removed the SIM. Either that is about to be undone, or the
	// SIM has moved to a line that is not known yet.
	takenOff
	// seenLater is for a line that is known to have had the SIM only after that time.
	seenLater
	// seenEarlier is for one that has been seen with another SIM since.
	seenEarlier
	inUse
	provisioned
)

// claimOn returns a line's claim on a SIM at a time.
func (r *rules) claimOn(l line, sim ident.SIM, at ident.Millis) claim {
	all := r.provisions
	defer func() { r.provisions = all }()
	r.provisions = all.upTo(at)
	n := sort.Search(len(l), func(i int) bool { return l[i].at > at })
	r.judge(l[:n])
	state := r.state(sim)
	switch {
	case state.status == onLine:
		return provisioned
	case state.status == unprovisioned && (sim == r.lastSIM || state.listed || r.turns > 0 && r.within(state.seen, at)):
		return inUse
	case state.status == unprovisioned && state.seen != 0:
		return seenEarlier
	case l[n:].nextOf(sim).sim != 0, slices.ContainsFunc(all[len(r.provisions):], func(p provision) bool { return p.SIM == sim && p.Event != ident.RemoveSIM }):
		return seenLater
	case state.status == offLine:
		return takenOff
	}
	return noClaim
}

// linesOf appends the slots of the lines that an attach without a number belongs to, and returns their claim.
func (b *batch) linesOf(tx *store.Tx, slots []slot, a *ident.Attach) ([]slot, claim) {
	for s := range b.sims.each(b.hashSIM(a.SIM)) {
		slots = append(slots, s)
	}
	if len(slots) == 1 && b.hasRecently(slots[0], a.SIM) { // The usual case needs no rules, and so nothing from the file.
		return slots, inUse
	}
	strongest, chosen := takenOff, slots[:0]
	for _, s := range slots {
		l := b.load(tx, s)
		switch c := b.rules.claimOn(l, a.SIM, a.Time); {
		case c > strongest:
			strongest, chosen = c, append(chosen[:0], s)
		case c == strongest:
			chosen = append(chosen, s)
		}
	}
	return chosen, strongest
}

// hasRecently reports whether the table alone shows that a line has a claim on a SIM.
func (b *batch) hasRecently(s slot, sim ident.SIM) bool {
	e := b.table.entry(s)
	if e.sighting(newest).sim == sim && !e.has(justProvisionedFlag) {
		return true
	}
	b.recent = b.table.appendRecent(b.recent[:0], e, false)
	return !e.has(provisionedFlag) && b.recent.nextOf(sim).sim != 0
}

// join applies an attach without a number to its lines, and reports whether that is the end of it.
func (b *batch) join(tx *store.Tx, a ident.Attach) bool {
	var room [maxLinesPerSIM]slot
	slots, strongest := b.linesOf(tx, room[:0], &a)
	for _, s := range slots {
		a.Number = b.table.entry(s).number()
		b.applyToLine(tx, &a, s+1)
	}
	return strongest > takenOff
}
