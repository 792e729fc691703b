package detector

import (
	"cmp"
	"slices"
	"sort"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// provision is a record from the operator's provisioning system, as a line keeps it.
type provision struct {
	At    ident.Millis
	SIM   ident.SIM
	Event ident.SIMEvent
	// Import is when the baseline import that listed the SIM began, or 0 for a snapshot in a live feed.
	Import ident.Millis
}

// These events stand where provisioning was dropped.
const (
	// carried is the event of a SIM that was on the line then. No earlier record is left.
	carried = ident.SIMEvent(255)
	// thinned says that of the earlier records, only those are left that later ones depend on. It does nothing to the line.
	thinned = ident.SIMEvent(254)
	// carriedButLacked is carried, for a SIM that one baseline had lacked.
	carriedButLacked = ident.SIMEvent(253)
)

func (p provision) isCarried() bool        { return p.Event == carried || p.Event == carriedButLacked }
func (p provision) standsForDropped() bool { return p.isCarried() || p.Event == thinned }

// provisions is a line's provisioning, in time order.
type provisions []provision

// Pack lists the fields that are stored.
func (all *provisions) Pack(f *store.Fields) {
	store.List(f, (*[]provision)(all), func(p *provision, f *store.Fields) {
		store.Number(f, &p.At)
		store.Number(f, &p.SIM)
		store.Number(f, &p.Event)
		store.Number(f, &p.Import)
	})
}

// provisioning is keyed by slot. Slots rise as lines arrive, so loading a baseline appends to it.
const provisioning = store.Table[provisions]("lines-provisioning")

func (s slot) key() []byte { return store.Uint(uint64(s)) }

func readProvisions(tx *store.Tx, s slot, e *entry) provisions {
	if !e.has(provisionedFlag) {
		return nil
	}
	all, _ := provisioning.Get(tx, s.key())
	return all
}

func provisionOf(a *ident.Attach) provision {
	p := provision{At: a.Time, SIM: a.SIM, Event: a.Event}
	if a.Origin == ident.Baseline {
		p.Import = a.Arrived
	}
	return p
}

// inProvisioningOrder puts what takes SIMs away before what brings one at the same moment, as in an update of a row.
func inProvisioningOrder(a, b provision) int {
	rank := func(p provision) int {
		return slices.Index([]ident.SIMEvent{
			carried, carriedButLacked, ident.TerminateLine, ident.RemoveSIM, ident.ListSIM, ident.ReplaceSIM, ident.AddSIM, thinned,
		}, p.Event)
	}
	return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(rank(a), rank(b)), cmp.Compare(a.SIM, b.SIM))
}

// add inserts a record at its time. It reports false for a duplicate.
func (all provisions) add(p provision) (provisions, bool) {
	i, repeat := slices.BinarySearchFunc(all, p, inProvisioningOrder)
	if repeat {
		return all, false
	}
	return slices.Insert(all, i, p), true
}

// droppedUpTo returns the time up to which any provisioning was dropped, or 0.
func (all provisions) droppedUpTo() ident.Millis {
	for _, p := range slices.Backward(all) {
		if p.standsForDropped() {
			return p.At
		}
	}
	return 0
}

// carriedAt returns the time up to which all of it was, or 0.
func (all provisions) carriedAt() ident.Millis {
	if len(all) > 0 && all[0].Event == carried {
		return all[0].At
	}
	return 0
}

// upTo returns the records up to and including a time.
func (all provisions) upTo(at ident.Millis) provisions {
	return all[:sort.Search(len(all), func(i int) bool { return all[i].At > at })]
}

// simStatus is what provisioning has said of a SIM.
type simStatus uint8

const (
	// unprovisioned SIMs are live by the overlap.
	unprovisioned simStatus = iota
	onLine
	offLine
)

// provisionUpTo applies the provisioning records that are due by a time, and reports whether there were any.
func (r *rules) provisionUpTo(at ident.Millis) (applied bool) {
	for len(r.provisionReasons) < len(r.provisions) && r.provisions[len(r.provisionReasons)].At <= at {
		r.provisionReasons = append(r.provisionReasons, r.applyProvision(r.provisions[len(r.provisionReasons)]))
		applied = true
	}
	return applied
}

// applyProvision applies one provisioning record, and says whether it is a SIM swap.
func (r *rules) applyProvision(p provision) Reason {
	switch p.Event {
	case ident.TerminateLine:
		r.takeOff(p.At, func(ident.SIM) bool { return true })
		r.terminated = true
		return lineEnded
	case ident.RemoveSIM:
		r.applyRemoval(p)
		return simRemoved
	case thinned:
		return unchanged
	case carried, carriedButLacked:
		r.applyCarried(p)
		return unchanged
	case ident.ListSIM:
		if r.isOutdated(p) {
			return outdated
		}
		r.takeOffUnlisted(p)
	}
	why := r.judgePutOn(p)
	if p.Event == ident.ReplaceSIM || p.Event == ident.ListSIM && why == changed {
		r.takeOff(p.At, func(sim ident.SIM) bool { return sim != p.SIM && !r.provisions.lists(p, sim) })
		r.lastSIM = p.SIM
	}
	r.lastSIM = cmp.Or(r.lastSIM, p.SIM)
	state := r.state(p.SIM)
	state.putOn(p.At)
	if why != unchanged {
		state.device = 0
		state.deviceUnknown = why == startUnknown
		r.terminated = false
	}
	if why.Swap() {
		r.unobserved &^= simStartUnknown
	}
	return why
}

func (r *rules) applyRemoval(p provision) {
	state, leftAt := r.state(p.SIM), p.At
	// Dropping provisioning keeps the SIMs that are on the line, so any other has been off it for long.
	if state.status == unprovisioned && state.shown == 0 && r.provisions.droppedUpTo() != 0 {
		leftAt = 0
	}
	state.takeOff(leftAt)
}

func (r *rules) applyCarried(p provision) {
	r.takeOff(0, func(sim ident.SIM) bool {
		return !slices.ContainsFunc(r.provisions, func(other provision) bool { return other.SIM == sim && other.isCarried() })
	})
	if p.SIM == 0 {
		return
	}
	state := r.state(p.SIM)
	state.putOn(p.At)
	if p.Event == carriedButLacked { // Its real times were dropped. With these, the next baseline that lacks it takes it off.
		state.provisionedAt, state.lackedAt = 0, p.At.Add(-exportSpan)
	}
	r.lastSIM = cmp.Or(r.lastSIM, p.SIM)
	r.unobserved &^= simStartUnknown
}

// judgePutOn says whether it is a swap that a SIM is put on the line.
func (r *rules) judgePutOn(p provision) Reason {
	var last simStatus
	if r.lastSIM != 0 {
		last = r.state(r.lastSIM).status
	}
	state := r.state(p.SIM)
	// A SIM that attached without provisioning has displaced the line's own, so putting that back is a swap.
	displaced := p.Event == ident.ReplaceSIM && r.lastSIM != p.SIM && last == unprovisioned
	// One baseline that lacks a SIM does not take it off. But if it is then put on again, that baseline was right.
	hadLeft := state.lackedAt != 0 && p.Event != ident.ListSIM
	switch {
	case state.status == onLine && !displaced && !hadLeft, state.status == unprovisioned && (r.lastSIM == p.SIM || state.listed):
		return unchanged
	case p.Event == ident.ListSIM && r.mayHaveBeenThere(p):
		return startUnknown
	case r.lastSIM == 0:
		return firstSeen
	}
	return changed
}

func (r *rules) takeOff(at ident.Millis, chosen func(ident.SIM) bool) {
	for i := range r.sims {
		if state := &r.sims[i]; state.sim != 0 && chosen(state.sim) {
			state.takeOff(at)
		}
	}
}

func (s *simState) putOn(at ident.Millis) { s.status, s.provisionedAt, s.lackedAt = onLine, at, 0 }

// takeOff keeps the time of a SIM that is off the line already.
func (s *simState) takeOff(at ident.Millis) {
	if s.status != offLine {
		s.status, s.provisionedAt, s.lackedAt = offLine, at, 0
		s.listed, s.leftUnlisted = false, false
	}
}

// handleProvisioning adds a provisioning record to the line that was loaded, or raises doubts if its time has been dropped.
func (b *batch) handleProvisioning(tx *store.Tx, s slot, l line, a *ident.Attach) {
	if a.Time > b.rules.provisions.droppedUpTo() {
		b.addProvision(tx, s, l, provisionOf(a))
		return
	}
	e := b.table.entry(s)
	had := readDoubts(tx, e)
	b.saveDoubts(tx, s, e.number(), had, b.rules.doubtBeforeDropped(slices.Clone(had), l, e.changes(), a))
}

// addProvision inserts a provisioning record into the line that was loaded, and saves it.
func (b *batch) addProvision(tx *store.Tx, s slot, l line, p provision) {
	all, added := b.rules.provisions.add(p)
	if !added {
		return
	}
	b.rules.provisions = all
	b.rules.judge(l)
	e := b.table.entry(s)
	changes := withCutSwaps(tx, e, b.rules.changes(l, e.changes()))
	b.announce(s, l, changes)
	b.table.purgeHints.lower(s, p.At)
	if len(all) > maxProvisions {
		all = b.rules.limitProvisions(tx, e.number(), l, changes)
	}
	b.saveProvisions(tx, s, all)
	b.save(tx, s, l, changes)
}

// saveProvisions replaces the provisioning of the line that was loaded. A call of save must follow.
func (b *batch) saveProvisions(tx *store.Tx, s slot, all provisions) {
	b.rules.provisions = all
	if len(all) == 0 {
		provisioning.Delete(tx, s.key())
	} else {
		provisioning.Put(tx, s.key(), all)
	}
}

// provisioningFlags returns the flags of an entry that sum up the line's provisioning.
func (r *rules) provisioningFlags(l line) (set entryFlags) {
	if len(r.provisions) == 0 {
		return 0
	}
	set = provisionedFlag
	r.judge(l)
	if r.terminated {
		set |= terminatedFlag
	}
	if len(l) < 2 || l[len(l)-2].at < r.provisions.latestAt() {
		set |= justProvisionedFlag
	}
	return set
}

// latestAt returns the time of the latest record, or 0.
func (all provisions) latestAt() ident.Millis {
	if len(all) == 0 {
		return 0
	}
	return all[len(all)-1].At
}
