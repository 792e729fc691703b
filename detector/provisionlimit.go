package detector

import (
	"cmp"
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
	fewer := r.provisions.withoutRepeats(func(other provisions) bool { return keepsChanges(other) && keepsOutlook(other) })
	if len(fewer) <= maxProvisions {
		return fewer
	}
	upTo := r.provisionsCut(l, keepsChanges)
	r.judge(l)
	r.keepCutSwaps(tx, number, l, upTo)
	return r.provisions.dropUpTo(upTo)
}

// provisionsCut returns the time up to which a line's provisioning is to be dropped.
//
// A cut loses the order of the records among the attaches, which matters if a SIM attached without provisioning. So from the
// middle on, it takes the first cut that keeps the latest changes and the outlook, or else the first that keeps the changes.
// If there is none, it takes the middle.
func (r *rules) provisionsCut(l line, keepsChanges func(provisions) bool) ident.Millis {
	all := r.provisions
	newerHalf := all[len(all)/2:]
	var firstToKeepChanges ident.Millis
	// The latest moment is never cut, since an update of a row comes as two records with one time.
	for _, p := range newerHalf.upTo(all.latestAt() - 1) {
		reduced := all.dropUpTo(p.At)
		if !keepsChanges(reduced) {
			continue
		}
		if r.keepsOutlook(l, p.At+1)(reduced) {
			return p.At
		}
		firstToKeepChanges = cmp.Or(firstToKeepChanges, p.At)
	}
	return cmp.Or(firstToKeepChanges, newerHalf[0].At)
}

// changesWith returns the latest changes that a line would have with other provisioning.
func (r *rules) changesWith(other provisions, l line, before [len(kinds)]Change) [len(kinds)]Change {
	trial := rules{overlap: r.overlap, provisions: other}
	trial.judge(l)
	return trial.changes(l, before)
}

// withoutRepeats drops records that a later one repeats, oldest first, but only where what is left suffices.
func (all provisions) withoutRepeats(suffices func(provisions) bool) provisions {
	for i := 0; i < len(all) && len(all) > keptProvisions; {
		p, later := all[i], all[i+1:]
		isRepeated := slices.ContainsFunc(later, func(other provision) bool { return other.Event == p.Event && other.SIM == p.SIM })
		if fewer := slices.Concat(all[:i], later); isRepeated && suffices(fewer) {
			all = fewer
		} else {
			i++
		}
	}
	return all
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
		if state.status == onLine && len(kept) < maxProvisions/4 {
			kept = append(kept, provision{At: at, SIM: state.sim, Event: carried})
		}
	}
	if r.terminated {
		kept = append(kept, provision{At: at, Event: ident.TerminateLine})
	}
	slices.SortFunc(kept, inProvisioningOrder)
	return append(kept, all[len(old):]...)
}

// doubtBeforeCarried is doubtBeforeCut for a provisioning record from the time that was dropped. Had it come in time, one of the
// records that followed it might have counted as a swap. So up to the cut, the SIM is in doubt, and so is the phone if one was seen.
func (r *rules) doubtBeforeCarried(open []Doubt, l line, known [len(kinds)]Change, a *ident.Attach) []Doubt {
	if !isFromLiveFeed(a) {
		return open
	}
	cut, moved := r.provisions.carriedAt(), provisionOf(a)
	for _, kind := range kinds {
		wasShown := kind == SIM || slices.ContainsFunc(l, func(s sighting) bool { return s.at <= cut && s.device != 0 })
		if wasShown && cut > known[kind].At {
			open = withDoubt(open, Doubt{Kind: kind, At: cut, Cause: beforeCut})
		}
	}
	moved.At = cut + 1
	withMoved, _ := slices.Clone(r.provisions).add(moved)
	return withDoubtsOfMoved(open, cut, known, r.changesWith(withMoved, l, [len(kinds)]Change{}))
}
