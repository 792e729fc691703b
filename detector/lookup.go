package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Lapse is a period in which a source's records could hide a swap of one kind. The lines that it may have affected
// are not stored, but worked out when they are asked about.
type Lapse struct {
	Kind Kind
	// From and To span the times in those records.
	From, To ident.Millis
	// ClockFixed is set if their times were too old, and is when that ended. Otherwise they lacked the identifier.
	ClockFixed ident.Millis
}

// Finding is all that is known about one kind of swap on a line, as of one commit.
type Finding struct {
	Change
	// Known is false for a line that has never been seen.
	Known bool
	// Terminated says that the number has ended or ported out, and has had no SIM since.
	Terminated bool
	// Doubts are the open doubts of that kind, oldest first.
	Doubts []Doubt
}

// Look returns what is known of a line. It reads the file only for a line that may be in doubt.
func (d *Detector) Look(number ident.Number, kind Kind, lapses []Lapse) (Finding, error) {
	var room [maxRun]sighting
	e := d.table.readRecent(number, room[:0])
	found := Finding{Change: e.change(kind), Known: !e.empty(), Terminated: e.has(terminatedFlag)}
	doubted := e.doubted()&kind.Identifier() != 0
	inLapse := slices.ContainsFunc(lapses, func(lapse Lapse) bool { return lapse.Kind == kind && lapse.mayAffect(&e) })
	if !doubted && !inLapse {
		return found, nil
	}
	var stored []Doubt
	var l line
	var r *rules
	err := d.db.View(func(tx *store.Tx) error {
		stored = slices.DeleteFunc(readDoubts(tx, &e.entry), func(doubt Doubt) bool { return doubt.Kind != kind })
		l, r = d.readLine(tx, &e)
		return nil
	})
	if err != nil {
		return found, err
	}
	// The file may be ahead of the entry. What has settled a doubt there may be a swap that is not visible yet.
	if doubted && len(stored) == 0 || d.table.newestChange(number, kind) != found.Change {
		stored = withDoubt(stored, Doubt{Kind: kind, At: ident.Now()})
	}
	for _, lapse := range lapses {
		if lapse.Kind != kind {
			continue
		}
		if doubt, ok := r.doubtFrom(lapse, l); ok && !r.settles(l, doubt) {
			stored = withDoubt(stored, doubt)
		}
	}
	found.Doubts = stored
	return found, nil
}

// mayAffect is a quick test that rules out most lines from their entry alone.
func (lapse Lapse) mayAffect(e *snapshot) bool {
	if len(e.recent) == 0 {
		return lapse.ClockFixed != 0 && e.change(lapse.Kind).At >= lapse.From
	}
	last := e.recent[len(e.recent)-1]
	shown := last.identifiers()&lapse.Kind.Identifier() != 0 && e.isWhole()
	if lapse.ClockFixed != 0 {
		return e.change(lapse.Kind).At >= lapse.From && (!shown || last.at < lapse.ClockFixed)
	}
	return last.at >= lapse.From && !shown
}

// doubtFrom returns the doubt that a lapse casts on a line, if any.
func (r *rules) doubtFrom(lapse Lapse, l line) (Doubt, bool) {
	verdicts := r.judge(l)
	if lapse.ClockFixed != 0 {
		// A swap that is dated within the lapse may really have happened as late as its end.
		var suspect bool
		for i, s := range l {
			why := verdicts[i].reasons[lapse.Kind]
			suspect = suspect || why.Swap() && s.at >= lapse.From && s.at <= lapse.To
			if suspect && why == changed {
				return Doubt{Kind: lapse.Kind, At: lapse.ClockFixed, Cause: clockLapse}, true
			}
		}
		return Doubt{}, false
	}
	// A sighting after the lapse may stand for a pruned one within it.
	for _, s := range slices.Backward(l) {
		if s.at >= lapse.From && s.identifiers()&lapse.Kind.Identifier() == 0 {
			return Doubt{Kind: lapse.Kind, At: min(s.at, lapse.To), Cause: fieldLapse, Device: s.device, SIM: s.sim}, true
		}
	}
	return Doubt{}, false
}

// DoubtedLine is a line with its latest stored doubt.
type DoubtedLine struct {
	Number ident.Number
	Doubt
}

// Doubted returns up to limit of the lines that have a stored doubt, in order of number.
func (d *Detector) Doubted(limit int) (lines []DoubtedLine, err error) {
	err = d.db.View(func(tx *store.Tx) error {
		for key, open := range doubts.Prefixed(tx, nil) {
			if len(lines) == limit {
				break
			}
			lines = append(lines, DoubtedLine{ident.NumberIn(key), open[len(open)-1]})
		}
		return nil
	})
	return lines, err
}
