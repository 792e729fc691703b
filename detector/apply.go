package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// applyOne applies an attach to its line, or to the lines that have its SIM.
func (b *batch) applyOne(tx *store.Tx, a *ident.Attach, guess slot) {
	if a.Number == 0 {
		joined := b.sims != nil && b.join(tx, *a)
		if !joined && (!a.Origin.IsHint() || a.Origin == ident.Rejected) {
			b.wait(tx, *a)
		}
		return
	}
	s, repeat := b.applyToLine(tx, a, guess)
	if !repeat && b.sims != nil && a.SIM != 0 && !a.Origin.IsHint() {
		b.learn(tx, a.SIM, s)
	}
}

// applyToLine applies an attach that has a number. It returns the line's slot, and whether the attach told nothing new.
func (b *batch) applyToLine(tx *store.Tx, a *ident.Attach, guess slot) (s slot, repeat bool) {
	if a.Origin == ident.Ongoing || a.Origin == ident.Ended {
		// These are most of a RADIUS feed, and nearly all are about the phone and SIM that the line was last seen with.
		s, known := b.table.find(a.Number)
		if known && !b.table.entry(s).sighting(newest).covers(a) {
			b.applyRules(tx, s, a)
			if b.sims != nil && a.Origin == ident.Ongoing {
				b.indexSIM(a.SIM, s)
			}
		}
		return s, true
	}
	s, e := b.table.findOrAdd(a.Number, guess)
	if a.Origin == ident.Baseline {
		b.applyBaseline(tx, s, a)
		return s, false
	}
	ordinary := a.Origin != ident.Rejected && a.Unreadable == 0 && a.Event == 0 && !e.has(doubtFlags|justProvisionedFlag)
	if ordinary && b.applyFirst(s, e, a) {
		return s, false
	}
	if ordinary && (b.applyRepeat(s, e, a) || b.applyToRun(s, e, a)) {
		return s, true
	}
	if !ordinary || !b.applyFirstOfKind(s, e, a) {
		b.applyRules(tx, s, a)
	}
	return s, false
}

// covers reports whether the sighting has every identifier that the attach has.
func (s sighting) covers(a *ident.Attach) bool {
	// Each of these is zero if the attach lacks the identifier, or has the same.
	otherDevice, otherSIM := min(a.Device, a.Device^s.device), min(a.SIM, a.SIM^s.sim)
	return uint64(otherDevice)|uint64(otherSIM) == 0
}

// applyRules handles any attach: it raises the doubts that the attach calls for, adds it to its line unless it is
// only a hint, and drops the doubts that are settled.
func (b *batch) applyRules(tx *store.Tx, s slot, a *ident.Attach) {
	l := b.load(tx, s)
	if a.Event != 0 && !a.Origin.IsHint() {
		b.handleProvisioning(tx, s, l, a)
		return
	}
	had := readDoubts(tx, b.table.entry(s))
	seen := sightingOf(a)
	// A session in progress on a phone or SIM that the line never had is a swap whose own record was lost.
	if a.Origin == ident.Ongoing && l.neverHad(seen) == 0 {
		return
	}
	open := slices.Clone(had)
	for _, doubt := range b.rules.raised(l, a, b.config) {
		open = withDoubt(open, doubt)
	}
	switch {
	case a.Origin == ident.Baseline:
		seen = l.asBaseline(seen, b.imports.isFirst(a.Arrived, s, l))
		open = b.rules.doubtLeftOut(open, l, a, seen)
	case b.config.isBackdated(a, l) && b.rules.unexplained(l, seen) != 0:
		seen.marks |= suspectClock
	}
	if a.Origin != ident.Rejected && a.Origin != ident.Ended {
		before := b.table.entry(s).changes()
		open = b.rules.doubtBeforeCut(open, l, before, a)
		l = b.addSighting(tx, s, l, seen)
		after := b.table.entry(s).changes()
		open = slices.DeleteFunc(open, func(d Doubt) bool {
			return d.isAbout(a) || after[d.Kind] != before[d.Kind] && d.provedBy(seen, after[d.Kind])
		})
	}
	open = slices.DeleteFunc(open, func(d Doubt) bool { return b.rules.settles(l, d) })
	b.saveDoubts(tx, s, a.Number, had, open)
}

// addSighting inserts a sighting into the line that was loaded, works out its latest changes again, and saves it.
func (b *batch) addSighting(tx *store.Tx, s slot, l line, seen sighting) line {
	l, added := l.add(seen)
	if !added {
		return l
	}
	l, changes := b.rules.pruneWithChanges(l, b.table.entry(s).changes())
	changes = withCutSwaps(tx, b.table.entry(s), changes)
	b.announce(s, l, changes)
	l = b.rules.limit(tx, b.table.entry(s).number(), l)
	b.save(tx, s, l, changes)
	return l
}

// announce notes the changes that have moved later as swaps.
func (b *batch) announce(s slot, l line, changes [len(kinds)]Change) {
	e := b.table.entry(s)
	before := e.changes()
	for kind, change := range changes {
		if change.Swapped && (change.At > before[kind].At || !before[kind].Swapped) {
			b.swaps = append(b.swaps, Swap{e.number(), Kind(kind), change.At, before[kind].At == 0, l.deviceAt(change.At)})
		}
	}
}
