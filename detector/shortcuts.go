package detector

import "swapd/internal/ident"

// The shortcuts do what applyRules would, for the records that are most of a feed. Each takes a line's slot and
// entry, and reports whether it applied.

// applyFirst handles the first record of a line that the open batch has added.
func (b *batch) applyFirst(s slot, e *entry, a *ident.Attach) bool {
	if !e.empty() || a.Shows() == 0 || s < b.table.open.firstNew {
		return false
	}
	b.table.setFirst(e, sightingOf(a))
	for _, kind := range kinds {
		if a.Shows()&kind.Identifier() != 0 {
			e.setChange(kind, Change{At: a.Time, Swapped: true})
			b.announceFirst(a, kind)
		}
	}
	return true
}

// announceFirst notes a line's first phone or SIM as a swap. It fills that in where it is kept, since copying what has just
// been written stalls the processor.
func (b *batch) announceFirst(a *ident.Attach, kind Kind) {
	b.swaps = append(b.swaps, Swap{})
	swap := &b.swaps[len(b.swaps)-1]
	swap.Number, swap.Kind, swap.First = a.Number, kind, true
	swap.At, swap.Device = a.Time, a.Device
}

// applyFirstOfKind handles the first phone of a line that has shown only one SIM, or the first SIM of one that has shown only
// one phone.
func (b *batch) applyFirstOfKind(s slot, e *entry, a *ident.Attach) bool {
	var r run
	both, isRun := e.readRun(&r)
	kind := Device
	if both.device != 0 {
		kind = SIM
	}
	if !isRun || a.Shows()&kind.Identifier() == 0 || e.change(kind).At != 0 || e.has(^runFlag) || !r.isPlain() {
		return false
	}
	seen, length := sightingOf(a), r.length()
	if length == maxRun || a.Time <= both.at || a.Time > maxRunTime || !both.take(seen) {
		return false
	}
	seen.marks |= b.rules.continuity(&r, a)
	r[length-1], r[lastWord] = r[lastWord], seen.word()
	b.table.setFirstOfKind(s, e, &r, both, kind)
	b.announceFirst(a, kind)
	return true
}

// continuity returns the mark of that name if an attach that follows a run should have it, and otherwise none.
func (r *rules) continuity(after *run, a *ident.Attach) (m marks) {
	if r.within(after.simShown(), a.Time) {
		m = continuous
	}
	return m * marks(a.Shows()/ident.IMSI) // It is only for an attach that has the IMSI.
}

// applyRepeat handles a record that shows the same phone and SIM as the line's last two sightings, and so only moves the
// last one's time.
func (b *batch) applyRepeat(s slot, e *entry, a *ident.Attach) bool {
	if e.has(runFlag) {
		return false
	}
	before := e.sighting(previous)
	last := e.sighting(newest)
	// One test is mispredicted less often than four.
	otherDevice, otherSIM := (a.Device^last.device)|(a.Device^before.device), (a.SIM^last.sim)|(a.SIM^before.sim)
	if uint64(otherDevice)|uint64(otherSIM) != 0 || a.Time < before.at || last.isCut() {
		return false
	}
	if a.Time <= last.at {
		// A late record between the two would leave one of these marks on the last. If it has neither, the rules must set it.
		return a.Time == before.at || a.Time == last.at || last.marks&(continuous|standsIn) != 0
	}
	moved := sighting{at: a.Time, device: a.Device, sim: a.SIM}
	if a.SIM != 0 && b.rules.within(last.at, a.Time) && (last.marks&continuous != 0 || last.at == before.at) {
		moved.marks = continuous
	}
	if last.at != before.at && (moved.marks == 0 || last.marks&standsIn != 0) {
		moved.marks |= standsIn // As pruning the last sighting would.
	}
	b.table.setNewest(s, e, moved)
	return true
}

// applyToRun handles a record in time order that tells nothing new, whichever fields it has, if the entry's sightings are
// a run. It prunes the run without judging the line, since the verdicts are known.
func (b *batch) applyToRun(s slot, e *entry, a *ident.Attach) bool {
	var r run
	both, isRun := e.readRun(&r)
	if !isRun || a.Time <= both.at || a.Time > maxRunTime || a.Shows() == 0 || !both.covers(a) || both.isCut() {
		return false
	}
	seen := sighting{at: a.Time, device: a.Device, sim: a.SIM, marks: b.rules.continuity(&r, a)}.word()
	step := b.runSteps.find(&r, seen, e.flags())
	if !step.possible {
		return false
	}
	step.take(&r, seen)
	b.table.setRunEnd(s, e, &r, int(step.untouched), both)
	return true
}
