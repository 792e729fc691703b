package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// asBaseline returns the sighting to store for a baseline row. firstImport says that all that is known of the line's
// baseline comes from the same import, which may list several phones and SIMs for one line.
//
// What a baseline says of an identifier depends on what was known before its time:
//   - Nothing of that kind: the association's start is unknown.
//   - Another one: there has been a swap, and the baseline's time is the first at which it is certain.
//   - This one, and the network has reported on the line: it is left out. The export may be older than its date, and
//     would then look like a swap back.
func (l line) asBaseline(s sighting, firstImport bool) sighting {
	n := l.countBefore(s.at)
	var observed marks
	for _, kept := range l {
		if kept.at <= s.at {
			observed |= kept.startMarks() &^ kept.marks
		}
	}
	var differs ident.Identifiers
	if !firstImport || observed != 0 {
		differs = l[:n].neverHad(s) | l[:n].movedBack(s)
	}
	if differs&ident.IMEI == 0 && observed&deviceStartUnknown != 0 {
		s.device = 0
	}
	if differs&ident.IMSI == 0 && observed&simStartUnknown != 0 {
		s.sim = 0
	}
	if s.device != 0 && differs&ident.IMEI == 0 {
		s.marks |= deviceStartUnknown
	}
	if s.sim != 0 && differs&ident.IMSI == 0 {
		s.marks |= simStartUnknown
	}
	return s
}

// doubtLeftOut adds a doubt for each identifier that was left out of a baseline, and that the line has since left.
// Either the export is old, or the line has swapped back.
func (r *rules) doubtLeftOut(open []Doubt, l line, a *ident.Attach, kept sighting) []Doubt {
	leftOut := a.Shows() &^ kept.identifiers()
	if leftOut == 0 {
		return open
	}
	listed := sightingOf(a)
	listed.at = l[len(l)-1].at // The time since then proves nothing about a SIM that was live.
	differs := r.notCurrent(l, listed)
	if last := l[len(l)-1]; last.sim != 0 && last.sim != a.SIM && !r.isListed(l, a.SIM) {
		differs |= ident.IMSI
	}
	for _, kind := range kinds {
		if leftOut&differs&kind.Identifier() != 0 {
			open = withDoubt(open, Doubt{Kind: kind, At: a.Time, Cause: baselineDiffers})
		}
	}
	return open
}

// isListed reports whether a SIM is on the line by a baseline or by provisioning, or takes turns with another.
func (r *rules) isListed(l line, sim ident.SIM) bool {
	r.judge(l)
	state := r.state(sim)
	return state.listed || state.status == onLine || r.turns > 0
}

// movedBack returns IMEI if a baseline puts a SIM in another of the line's phones than an earlier baseline did.
func (l line) movedBack(s sighting) ident.Identifiers {
	for _, kept := range slices.Backward(l) {
		if kept.sim == s.sim && s.sim != 0 && kept.device != 0 && s.device != 0 {
			if kept.device != s.device && kept.marks&simStartUnknown != 0 {
				return ident.IMEI
			}
			break
		}
	}
	return 0
}

// applyBaseline is applyRules for a row of a baseline. It counts the row if that tells nothing that was not known, as when
// the feed was connected first.
func (b *batch) applyBaseline(tx *store.Tx, s slot, a *ident.Attach) {
	l, before := b.load(tx, s), *b.table.entry(s)
	known := (a.Device == 0 || slices.ContainsFunc(l, func(kept sighting) bool { return kept.device == a.Device })) &&
		(a.SIM == 0 || l.nextOf(a.SIM).sim != 0)
	if a.Event != 0 {
		known = slices.ContainsFunc(b.rules.provisions, func(p provision) bool { return p.SIM == a.SIM })
	}
	row := *a
	if came := b.rules.cameAfter(l, a); came != 0 {
		row.Time = max(a.Arrived, came+1)
	}
	b.applyRules(tx, s, &row)
	after := b.table.entry(s)
	if known && after.changes() == before.changes() && after.flags()&answerFlags == before.flags()&answerFlags {
		began := a.Arrived
		tx.OnCommit(func() { b.imports.of(began).withoutEffect++ })
	}
}

// cameAfter returns when a baseline row's phone or SIM is known to have come to the line, if that is after the row's time.
// The export is then newer than it claims. Under its own date, the row would hide that swap or date it too early.
func (r *rules) cameAfter(l line, a *ident.Attach) (came ident.Millis) {
	verdicts := r.judge(l)
	i := slices.IndexFunc(r.provisions, func(p provision) bool { return p.SIM == a.SIM && a.SIM != 0 })
	if i >= 0 && r.provisions[i].Event != ident.ListSIM && r.provisionReasons[i].Swap() {
		came = r.provisions[i].At
	}
	// Without something older to have changed from, the network may only have met a phone and its watch one after the other.
	hasOlder := len(l) > 0 && l[0].at < a.Time || len(r.provisions) > 0 && r.provisions[0].At < a.Time
	firstOf := [...]int{
		Device: slices.IndexFunc(l, func(s sighting) bool { return s.device == a.Device }),
		SIM:    slices.IndexFunc(l, func(s sighting) bool { return s.sim == a.SIM }),
	}
	for kind, first := range firstOf {
		if hasOlder && first >= 0 && verdicts[first].reasons[kind] == changed {
			came = max(came, l[first].at)
		}
	}
	if came <= a.Time {
		return 0
	}
	return came
}

// RowsWithoutEffect returns how many rows of the baseline import that began at a time have changed nothing.
func (d *Detector) RowsWithoutEffect(began ident.Millis) int {
	d.lockWriting()
	defer d.writing.Unlock()
	for _, known := range d.batch.imports {
		if known.began == began {
			return known.withoutEffect
		}
	}
	return 0
}

// keptImports is how many baseline imports can run at once without being taken for each other's successors.
const keptImports = 8

// baselineImports remembers which lines got their first baseline from each of the latest imports.
//
// It is in memory only. If a node restarts between two rows of one line, it takes the second for a later baseline,
// which errs towards a swap.
type baselineImports []baselineImport

type baselineImport struct {
	began ident.Millis
	slots []uint64 // A bit for each.
	// withoutEffect counts its rows that changed nothing.
	withoutEffect int
}

// of returns the import that began at a time, which may be new.
func (imports *baselineImports) of(began ident.Millis) *baselineImport {
	i := slices.IndexFunc(*imports, func(known baselineImport) bool { return known.began == began })
	if i < 0 {
		*imports = append((*imports)[max(0, len(*imports)-keptImports+1):], baselineImport{began: began})
		i = len(*imports) - 1
	}
	return &(*imports)[i]
}

// isFirst reports whether the line in a slot has no baseline but from the import that began at the given time.
func (imports *baselineImports) isFirst(began ident.Millis, s slot, l line) bool {
	if began == 0 {
		return true // It is from format 1, which did not tell imports apart.
	}
	current := imports.of(began)
	word, bit := int(s/64), uint64(1)<<(s%64)
	for word >= len(current.slots) {
		current.slots = append(current.slots, 0)
	}
	if !slices.ContainsFunc(l, func(kept sighting) bool { return kept.marks&startsUnknown != 0 }) {
		current.slots[word] |= bit
	}
	return current.slots[word]&bit != 0
}
