package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// A line keeps at most maxProvisions. Dropping repeats stops at keptProvisions, since the line is judged again for each one.
const (
	maxProvisions  = 64
	keptProvisions = 48
)

// limitProvisions shortens the provisioning of a line that has too much, and returns it. changes are the line's latest.
// It drops repeats if any can be spared, and otherwise cuts off the oldest records.
func (r *rules) limitProvisions(tx *store.Tx, number ident.Number, l line, changes [len(kinds)]Change) provisions {
	keepsChanges := func(other provisions) bool { return r.changesWith(other, l, changes) == changes }
	keepsOutlook := r.keepsOutlook(l, 0)
	// The latest export may have rows still to come, so the outlook must be kept from just before it too.
	keepsEarlierOutlook := r.keepsOutlook(l, r.provisions.latestAt().Add(-exportSpan))
	suffices := func(other provisions, dropped provision) bool {
		if !keepsChanges(other) || !keepsOutlook(other) {
			return false
		}
		if dropped.Event == ident.ListSIM {
			return keepsEarlierOutlook(other)
		}
		// A change must have had no effect in its own time either, since a late record may yet come before the one that repeats it.
		return r.keepsOutlook(l, dropped.At+1)(other)
	}
	// A part of an export would seem to lack SIMs, so exports are dropped whole. Only if that frees too little do single rows go.
	fewer := r.provisions.withoutRepeats(maxProvisions, suffices)
	if len(fewer) > maxProvisions {
		fewer = fewer.withoutRepeats(1, suffices)
	}
	if len(fewer) <= maxProvisions {
		return fewer
	}
	fewer = r.cutProvisions(l, keepsChanges)
	r.judge(l)
	r.keepCutSwaps(tx, number, l, fewer.droppedUpTo())
	return fewer
}

// cutProvisions drops about the older half of a line's provisioning.
//
// It takes the first cut from the middle on that keeps the latest changes and the outlook. There may be none, since a cut
// loses the order of the records among the attaches, which matters if a SIM attached without provisioning. The older half is
// then thinned out instead.
func (r *rules) cutProvisions(l line, keepsChanges func(provisions) bool) provisions {
	all := r.provisions
	newerHalf := all[len(all)/2:]
	// The latest moment is never cut, since an update of a row comes as two records with one time.
	for _, p := range newerHalf.upTo(all.latestAt() - 1) {
		if reduced := all.dropUpTo(p.At); keepsChanges(reduced) && r.keepsOutlook(l, p.At+1)(reduced) {
			return reduced
		}
	}
	middle := newerHalf[0].At
	keepsOutlook := r.keepsOutlook(l, middle+1)
	reduced := all.thinnedUpTo(middle, func(other provisions) bool { return keepsChanges(other) && keepsOutlook(other) })
	if len(reduced) <= maxProvisions {
		return reduced
	}
	return all.dropUpTo(middle) // Only dozens of SIMs that are on the line at once make all of those records matter.
}

// thinnedUpTo drops records up to a time, oldest first, but only where what is left suffices.
func (all provisions) thinnedUpTo(at ident.Millis, suffices func(provisions) bool) provisions {
	old := len(all.upTo(at))
	all = slices.Concat(all[:old], provisions{{At: at, Event: thinned}}, all[old:])
	kept := 0
	for range old {
		if fewer := slices.Concat(all[:kept], all[kept+1:]); suffices(fewer) {
			all = fewer
		} else {
			kept++
		}
	}
	return all
}

// changesWith returns the latest changes that a line would have with other provisioning.
func (r *rules) changesWith(other provisions, l line, before [len(kinds)]Change) [len(kinds)]Change {
	trial := rules{overlap: r.overlap, provisions: other}
	trial.judge(l)
	return trial.changes(l, before)
}

// withoutRepeats drops records that later ones repeat, oldest first, but only where what is left suffices. It drops the rows of
// an export together, up to so many at once.
func (all provisions) withoutRepeats(atOnce int, suffices func(left provisions, dropped provision) bool) provisions {
	for i := 0; i < len(all) && len(all) > keptProvisions; {
		end := i + min(all[i:].firstExportLength(), atOnce)
		later := all[end:]
		anyUnrepeated := slices.ContainsFunc(all[i:end], func(p provision) bool { return !later.hasRepeatOf(p) })
		if fewer := slices.Concat(all[:i], later); !anyUnrepeated && suffices(fewer, all[i]) {
			all = fewer
		} else {
			i = end
		}
	}
	return all
}

// hasRepeatOf reports whether a record has the same event and SIM as p.
func (all provisions) hasRepeatOf(p provision) bool {
	return slices.ContainsFunc(all, func(other provision) bool { return other.Event == p.Event && other.SIM == p.SIM })
}

// dropUpTo replaces the records up to a time by what they left: some SIMs, or a line that has ended.
func (all provisions) dropUpTo(at ident.Millis) provisions {
	old := all.upTo(at)
	if len(old) == 0 || old[len(old)-1].At == all.carriedAt() {
		return all
	}
	r := rules{provisions: old}
	r.judge(nil)
	kept := provisions{{At: at, Event: carried}}
	for _, state := range r.sims {
		event := carried
		if state.lackedAt != 0 {
			event = carriedButLacked
		}
		if state.status == onLine && len(kept) < maxProvisions/4 {
			kept = append(kept, provision{At: at, SIM: state.sim, Event: event})
		}
	}
	if r.terminated {
		kept = append(kept, provision{At: at, Event: ident.TerminateLine})
	}
	slices.SortFunc(kept, inProvisioningOrder)
	return append(kept, all[len(old):]...)
}

// doubtBeforeDropped is doubtBeforeCut for a provisioning record from the time that was dropped. Had it come in time, one of the
// records that followed it might have counted as a swap. So up to the cut, the SIM is in doubt, and so is the phone if one was seen.
func (r *rules) doubtBeforeDropped(open []Doubt, l line, known [len(kinds)]Change, a *ident.Attach) []Doubt {
	if !isFromLiveFeed(a) {
		return open
	}
	cut := r.provisions.droppedUpTo()
	for _, kind := range kinds {
		wasShown := kind == SIM || slices.ContainsFunc(l, func(s sighting) bool { return s.at <= cut && s.device != 0 })
		if wasShown && cut > known[kind].At {
			open = withDoubt(open, Doubt{Kind: kind, At: cut, Cause: beforeCut})
		}
	}
	// What followed it is not all known. So it is tried both in its own place among the attaches, and as the last before the cut.
	for _, at := range [...]ident.Millis{a.Time, cut + 1} {
		trial := r.provisions.withAfterCarried(provision{At: at, SIM: a.SIM, Event: a.Event})
		open = withDoubtsOfMoved(open, cut, known, r.changesWith(trial, l, [len(kinds)]Change{}))
	}
	return open
}

// withAfterCarried returns a copy with one more record. The carried SIMs are dated back as far as they must be to precede it.
func (all provisions) withAfterCarried(p provision) provisions {
	all = slices.Clone(all)
	for i := range all {
		if all[i].isCarried() {
			all[i].At = min(all[i].At, p.At)
		}
	}
	all, _ = all.add(p)
	return all
}
