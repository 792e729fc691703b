package detector

import "swapd/internal/ident"

// The shortcuts do what applyRules would, for the records that are most of a feed. Each reports whether it applied.

// applyFirst handles a line's first record.
func (b *batch) applyFirst(s slot, a *ident.Attach) bool {
	if !b.table.entry(s).empty() || a.Shows() == 0 {
		return false
	}
	var changes [len(kinds)]Change
	for _, kind := range kinds {
		if a.Shows()&kind.Identifier() != 0 {
			changes[kind] = Change{At: a.Time, Swapped: true}
			b.swaps = append(b.swaps, Swap{a.Number, kind, a.Time, true, a.Device})
		}
	}
	next := newEntry(a.Number, line{sightingOf(a)}, changes)
	b.replace(s, &next)
	return true
}

// applyRepeat handles a record that shows the same phone and SIM as the line's last two sightings, and so only moves the
// last one's time.
func (b *batch) applyRepeat(s slot, a *ident.Attach) bool {
	e := b.table.entry(s)
	before := e.sighting(previous)
	last := e.sighting(newest)
	if e.has(runFlag) || a.Device != last.device || a.SIM != last.sim || a.Device != before.device || a.SIM != before.sim ||
		a.Time < before.at || last.marks&historyCut != 0 {
		return false
	}
	if a.Time <= last.at {
		return true
	}
	moved := sighting{at: a.Time, device: a.Device, sim: a.SIM}
	if a.SIM != 0 && b.rules.within(last.at, a.Time) && (last.marks&continuous != 0 || last.at == before.at) {
		moved.marks = continuous
	}
	if last.at != before.at && (moved.marks == 0 || last.marks&standsIn != 0) {
		moved.marks |= standsIn // As pruning the last sighting would.
	}
	b.undo = appendStamps(b.undo, s, e, newest)
	encodeSighting(e[newest:], moved)
	b.changes = appendStamps(b.changes, s, e, newest)
	return true
}

// applyToRun handles a record in time order that tells nothing new, whichever fields it has, if the entry's sightings are
// a run. It prunes the run without judging the line, since the verdicts are known.
func (b *batch) applyToRun(s slot, a *ident.Attach) bool {
	e := b.table.entry(s)
	var room [maxRun + 1]sighting
	run := e.appendSightings(room[:0])
	if len(run) == 0 || a.Time <= run[len(run)-1].at || a.Time > maxRunTime || a.Shows() == 0 {
		return false
	}
	seen := sighting{at: a.Time, device: a.Device, sim: a.SIM}
	fixed, ok := run.settledFor(seen)
	if !ok {
		return false
	}
	var verdicts [maxRun + 1]verdict
	var shown ident.Millis
	for i, kept := range run {
		verdicts[i].significant, verdicts[i].continuous = i < fixed, kept.marks&continuous != 0
		if kept.sim != 0 {
			shown = kept.at
		}
	}
	verdicts[len(run)].continuous = seen.sim != 0 && b.rules.within(shown, seen.at)
	if run = dropRedundant(append(run, seen), verdicts[:len(run)+1]); len(run) > maxRun {
		return false
	}
	next := *e
	next.setRun(run)
	b.replaceStamps(s, &next)
	return true
}

// settledFor reports whether some sightings are a run that has settled which phone and SIM the line uses, so that one more
// changes nothing. If so it returns how many of the first must stay. The rest are as insignificant as the new one.
func (l line) settledFor(next sighting) (fixed int, ok bool) {
	var all sighting
	var deviceSettled bool
	for i, s := range l {
		newSIM := s.sim != 0 && all.sim == 0
		if !all.take(s) || s.identifiers() == 0 {
			return 0, false
		}
		if newSIM {
			deviceSettled = false // A phone that was seen before the SIM may have had another.
		}
		if newSIM || s.device != 0 && !deviceSettled || s.marks&^(continuous|standsIn|outOfOrder) != 0 {
			fixed = i + 1
		}
		deviceSettled = deviceSettled || s.device != 0 && (s.sim != 0 || s.marks&outOfOrder == 0)
	}
	known := (next.sim == 0 || next.sim == all.sim) && (next.device == 0 || next.device == all.device && deviceSettled)
	return fixed, known && l[len(l)-1].marks&historyCut == 0
}
