package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// A line keeps at most maxProvisions. Dropping repeats stops at keptProvisions, since each costs a judging of the line.
const (
	maxProvisions  = 64
	keptProvisions = 48
)

// limitProvisions returns a shorter form of the provisioning of a line that has too much. changes are the line's latest.
//
// It drops repeats, if there are any that can be spared. Otherwise the older half is reduced to the SIMs that it left. That loses
// how it stood to the attaches, as when a SIM attached without provisioning. Where that matters, more than half is reduced.
func (r *rules) limitProvisions(tx *store.Tx, number ident.Number, l line, changes [len(kinds)]Change) provisions {
	all, keepsOutlook := r.provisions, r.keepsOutlook(l, 0)
	keepsChanges := func(other provisions) bool { return r.changesWith(other, l, changes) == changes }
	if fewer := all.withoutRepeats(func(other provisions) bool { return keepsChanges(other) && keepsOutlook(other) }); len(fewer) <= maxProvisions {
		return fewer
	}

	cutKeepsChanges := func(p provision) bool { return keepsChanges(all.dropUpTo(p.At)) }
	cutKeepsAll := func(p provision) bool { return cutKeepsChanges(p) && r.keepsOutlook(l, p.At+1)(all.dropUpTo(p.At)) }
	half := len(all) / 2
	// The latest moment stays open, since an update of a row comes as two records with one time.
	candidates := all[half:].upTo(all.latestAt() - 1)
	further := slices.IndexFunc(candidates, cutKeepsAll)
	if further < 0 {
		further = max(0, slices.IndexFunc(candidates, cutKeepsChanges))
	}
	upTo := all[half+further].At
	r.judge(l)
	r.keepCutSwaps(tx, number, l, upTo)
	return all.dropUpTo(upTo)
}

// changesWith returns the latest changes that a line would have with other provisioning.
func (r *rules) changesWith(other provisions, l line, before [len(kinds)]Change) [len(kinds)]Change {
	trial := rules{overlap: r.overlap, provisions: other}
	trial.judge(l)
	return trial.changes(l, before)
}

// withoutRepeats drops the oldest records that a later one repeats, of those that can be spared.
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
