package detector

import (
	"slices"

	"swapd/internal/ident"
)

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
	run, both := e.appendWords(make([]runWord, 0, maxRun))
	kind := Device
	if both.device != 0 {
		kind = SIM
	}
	if a.Shows()&kind.Identifier() == 0 || e.change(kind).At != 0 || !e.isOnlyPlainRun(run) {
		return false
	}
	seen := sightingOf(a)
	if len(run) == maxRun || a.Time <= both.at || a.Time > maxRunTime || !both.take(seen) {
		return false
	}
	if _, _, simShown := surveyRun(run); a.SIM != 0 && b.rules.within(simShown, a.Time) {
		seen.marks |= continuous
	}
	b.table.setFirstOfKind(s, e, append(run, seen.word()), both, kind)
	b.announceFirst(a, kind)
	return true
}

// isOnlyPlainRun reports whether the entry's run is all that is known of its line, and has nothing late or imported in it.
func (e *entry) isOnlyPlainRun(run []runWord) bool {
	hasOtherMarks := func(w runWord) bool { return w.marks()&^(continuous|standsIn) != 0 }
	return len(run) > 0 && !e.has(^runFlag) && !slices.ContainsFunc(run, hasOtherMarks)
}

// applyRepeat handles a record that shows the same phone and SIM as the line's last two sightings, and so only moves the
// last one's time.
func (b *batch) applyRepeat(s slot, e *entry, a *ident.Attach) bool {
	if e.has(runFlag) {
		return false
	}
	before := e.sighting(previous)
	last := e.sighting(newest)
	if a.Device != last.device || a.SIM != last.sim || a.Device != before.device || a.SIM != before.sim ||
		a.Time < before.at || last.isCut() {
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
	run, both := e.appendWords(make([]runWord, 0, maxRun+1))
	if len(run) == 0 || a.Time <= both.at || a.Time > maxRunTime || a.Shows() == 0 || !both.covers(a) || both.isCut() {
		return false
	}
	fixed, deviceSettled, simShown := surveyRun(run)
	if a.Device != 0 && !deviceSettled {
		if !e.isOnlyPlainRun(run) {
			return false
		}
		// The record is the first to put the line's one SIM in its one phone. That is no swap, but it is significant, so no
		// earlier sighting may be pruned.
		fixed = len(run)
	}
	seen := sighting{at: a.Time, device: a.Device, sim: a.SIM}
	if a.SIM != 0 && b.rules.within(simShown, a.Time) {
		seen.marks = continuous
	}
	run, untouched := pruneRun(append(run, seen.word()), fixed)
	if len(run) > maxRun {
		return false
	}
	b.table.setRunEnd(s, e, run, untouched, both)
	return true
}

// surveyRun returns how many of a run's first sightings must stay, whether the run has settled which phone the line
// uses, and when it last showed the SIM.
func surveyRun(run []runWord) (fixed int, deviceSettled bool, simShown ident.Millis) {
	for i, word := range run {
		showsDevice := word.identifiers()&ident.IMEI != 0
		newSIM := word.showsSIM() && simShown == 0
		if newSIM {
			deviceSettled = false // A phone that was seen before the SIM may have had another.
		}
		if newSIM || showsDevice && !deviceSettled || word.marks()&^(continuous|standsIn|outOfOrder) != 0 {
			fixed = i + 1
		}
		if word.showsSIM() {
			simShown = word.at()
		}
		deviceSettled = deviceSettled || showsDevice && (word.showsSIM() || word.marks()&outOfOrder == 0)
	}
	return fixed, deviceSettled, simShown
}

// pruneRun is dropRedundant for a run, of which only the first few sightings are significant. mergeIntoLater
// explains the marks. It also returns how many of the first words the entry has already.
func pruneRun(run []runWord, significant int) (kept []runWord, untouched int) {
	firstKept := len(run) - 1
	untouched = firstKept
	var shownLater [identifierBits + 1]bool
	for i := firstKept - 1; i >= significant; i-- {
		word, next := run[i], &run[firstKept]
		shownLater[next.identifiers()] = true
		repeated := shownLater[word.identifiers()] || shownLater[identifierBits]
		linked := !word.showsSIM() || word.marks()&continuous != 0
		if !repeated || !linked && !next.showsSIM() {
			firstKept--
			run[firstKept] = word
			continue
		}
		untouched = i
		if !word.showsSIM() || !linked || next.marks()&continuous == 0 || word.marks()&standsIn != 0 {
			*next |= standsIn.inWord()
		}
		if !linked {
			*next &^= continuous.inWord()
		}
	}
	return append(run[:significant], run[firstKept:]...), untouched
}
