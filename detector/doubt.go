package detector

import (
	"cmp"
	"slices"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Doubt is a possible swap on one line: a record suggested it, and did not prove it.
type Doubt struct {
	Kind Kind `json:"kind"`
	// At is the latest time at which the swap may have happened.
	At    ident.Millis `json:"at"`
	Cause DoubtCause   `json:"cause"`
	// Device and SIM are what could be read of the record.
	Device ident.Device `json:"imei,omitzero"`
	SIM    ident.SIM    `json:"imsi,omitzero"`
}

// DoubtCause says what raised a doubt. Its values are a part of the file format.
type DoubtCause string

const (
	rejectedRecord  DoubtCause = "rejected"
	unreadableNew   DoubtCause = "unreadable"
	unconfirmed     DoubtCause = "unconfirmed"
	backdated       DoubtCause = "backdated"
	lostStart       DoubtCause = "lost-start"
	baselineDiffers DoubtCause = "baseline"
	beforeCut       DoubtCause = "before-cut"
	fieldLapse      DoubtCause = "field-lapse"
	clockLapse      DoubtCause = "clock-lapse"
)

// Explain returns the cause in words. It names no identifier, so API clients may see it.
func (d Doubt) Explain() string {
	what, other := "phone", "SIM"
	if d.Kind == SIM {
		what, other = other, what
	}
	switch d.Cause {
	case rejectedRecord:
		return "a record of this line could not be read, and may have shown another " + what
	case unreadableNew:
		return "a record showed a new " + other + ", and its " + what + " could not be identified"
	case unconfirmed:
		return "the " + what + " in a record of this line could not be identified"
	case backdated:
		return "a record showed a new " + what + ", under a date too old to be believed"
	case lostStart:
		return "a session ended on a new " + what + ", and its start was never reported"
	case baselineDiffers:
		return "a baseline listed a " + what + " that the line had left"
	case beforeCut:
		return "a record from before the history that is kept suggests that the line has since changed its " + what
	case fieldLapse:
		return "this line was seen while the network was not reporting which " + what + " it used"
	case clockLapse:
		return "a new " + what + " was reported while the network's clock seemed to be behind"
	}
	return "a record of this line was being stored"
}

const (
	// doubts holds the open doubts of each line that has any, by number. The line's entry says of which kinds.
	doubts = store.Table[[]Doubt]("lines-doubts")
	// maxDoubtsOfKind bounds the doubts of a line. Past it the oldest goes, which the newer ones cover.
	maxDoubtsOfKind = 4
)

// Identifier returns the identifier in which a swap of this kind shows.
func (k Kind) Identifier() ident.Identifiers { return ident.IMEI << k }

// raised returns the doubts that an attach raises on a line that it has not been added to.
func (r *rules) raised(l line, a *ident.Attach, config *Config) (raised []Doubt) {
	s := sightingOf(a)
	raise := func(which ident.Identifiers, cause DoubtCause, at ident.Millis) {
		// A sighting from a clock that is ahead must not settle a record that arrived after it.
		if n := len(l); n > 0 && at >= a.Arrived.Add(-maxClockAhead) && l[n-1].at >= at && l[n-1].at <= a.Arrived.Add(maxClockAhead) && l[n-1].at > a.Arrived {
			at = l[n-1].at + 1
		}
		for _, kind := range kinds {
			if which&kind.Identifier() != 0 {
				raised = append(raised, Doubt{Kind: kind, At: at, Cause: cause, Device: a.Device, SIM: a.SIM})
			}
		}
	}
	switch {
	case a.Origin == ident.Ended:
		if config.isTooLate(a) {
			s.at = a.Arrived
		}
		if unknown := l.neverHad(s); unknown != 0 {
			raise(unknown|a.Unreadable, lostStart, s.at)
		}
		return raised
	case a.Event != 0:
		raise(ident.IMSI, rejectedRecord, a.Time)
		return raised
	case a.Origin == ident.Rejected && a.Shows() == 0:
		raise(cmp.Or(a.Unreadable, ident.IMEI|ident.IMSI), rejectedRecord, a.Time)
		return raised
	case a.Origin == ident.Rejected:
		raise(r.notCurrent(l, s), rejectedRecord, a.Time)
	case config.isBackdated(a, l):
		raise(r.unexplained(l, s), backdated, a.Arrived)
		s.at = a.Arrived
	}
	switch {
	case a.Unreadable == 0:
	case r.isUnpaired(l, s):
		raise(a.Unreadable, unreadableNew, s.at)
	case config.Strict:
		raise(a.Unreadable, unconfirmed, s.at)
	}
	return raised
}

// isBackdated reports whether an attach looks as if it came from a probe whose clock has been reset.
func (c *Config) isBackdated(a *ident.Attach, l line) bool {
	return c.isTooLate(a) && len(l) > 0 && a.Time < l[len(l)-1].at
}

func (c *Config) isTooLate(a *ident.Attach) bool {
	return c.MaxLateness > 0 && a.Origin != ident.Baseline && a.Arrived > a.Time.Add(c.MaxLateness)
}

// unexplained returns the identifiers of a backdated sighting that cannot be mere history: those that the line never
// had, and if it is older than all that is known, those that the line has left.
func (r *rules) unexplained(l line, s sighting) ident.Identifiers {
	first := slices.IndexFunc(l, func(kept sighting) bool { return kept.marks&suspectClock == 0 })
	if first < 0 || s.at >= l[first].at || l.cutAt() != 0 {
		return l.neverHad(s)
	}
	s.at = l[len(l)-1].at
	return l.neverHad(s) | r.notCurrent(l, s)
}

// notCurrent returns the identifiers of a sighting that would be swaps if it were the line's next.
func (r *rules) notCurrent(l line, s sighting) (swapped ident.Identifiers) {
	r.judge(l)
	var v verdict
	r.next(&v, s, nil, false)
	for kind, why := range v.reasons {
		if why.Swap() {
			swapped |= Kind(kind).Identifier()
		}
	}
	return swapped
}

// isUnpaired reports whether the one identifier that a sighting shows has come to the line without the other being
// seen with it: a new SIM in a phone that is unknown, or the reverse.
func (r *rules) isUnpaired(l line, s sighting) bool {
	if r.notCurrent(l, s) != 0 {
		return true
	}
	for i, v := range slices.Backward(r.judge(l)) {
		switch kept := l[i]; {
		case s.sim != 0 && v.sim != s.sim, s.device != 0 && kept.device != s.device:
		case kept.device != 0 && (s.sim != 0 || kept.sim != 0):
			return false
		case s.sim != 0 && v.reasons[SIM] == changed, s.device != 0 && v.reasons[Device] == changed:
			return true
		}
	}
	return false
}

// withDoubt adds a doubt to those of a line, which are in time order.
func withDoubt(open []Doubt, d Doubt) []Doubt {
	if i := slices.IndexFunc(open, d.isRepeatOf); i >= 0 {
		// More records of the same unidentified phone or SIM do not make its arrival any more recent.
		if (d.Cause == unreadableNew) == (d.At > open[i].At) {
			return open
		}
		open = slices.Delete(open, i, i+1)
	}
	open = append(open, d)
	slices.SortStableFunc(open, func(a, b Doubt) int { return cmp.Compare(a.At, b.At) })
	count := 0
	for i, kept := range slices.Backward(open) {
		if kept.Kind == d.Kind {
			count++
		}
		if count > maxDoubtsOfKind {
			return slices.Delete(open, i, i+1)
		}
	}
	return open
}

func (d Doubt) isRepeatOf(other Doubt) bool {
	other.At = d.At
	return d == other
}

// settles reports whether a line's sightings answer a doubt. That normally takes one later sighting that shows the
// identifier in question. But a watch says nothing about the phone beside it, so it must be a sighting of the
// doubted SIM, or if the line does not have that one, of each SIM that has been taking turns.
func (r *rules) settles(l line, d Doubt) bool {
	verdicts := r.judge(l)
	var waitingFor []ident.SIM
	if slices.ContainsFunc(l, func(s sighting) bool { return s.sim == d.SIM && s.sim != 0 && s.marks&suspectClock == 0 }) {
		waitingFor = append(waitingFor, d.SIM)
	} else {
		waitingFor = r.takingTurns(l, verdicts, d.At)
	}
	for i, s := range l {
		if s.at < d.At || s.identifiers()&d.Kind.Identifier() == 0 {
			continue
		}
		waitingFor = slices.DeleteFunc(waitingFor, func(sim ident.SIM) bool { return sim == verdicts[i].sim })
		// Seeing the phone again does not tell when it came.
		if len(waitingFor) == 0 && d.Cause != clockLapse && d.Cause != beforeCut || verdicts[i].reasons[d.Kind].Swap() {
			return true
		}
	}
	return false
}

// takingTurns returns the SIMs that are live at a time, if any of them has come back after another since the
// line's latest SIM swap.
func (r *rules) takingTurns(l line, verdicts []verdict, at ident.Millis) (live []ident.SIM) {
	var turns bool
	for i, v := range verdicts {
		turns = v.reasons[SIM] == stillLive || turns && !v.reasons[SIM].Swap()
		if l[i].sim != 0 && r.within(l[i].at, at) && !slices.Contains(live, l[i].sim) {
			live = append(live, l[i].sim)
		}
	}
	if !turns {
		return nil
	}
	return live
}

// provedBy reports whether a swap that has just been found is the one that a doubt suspected. That happens when the
// record is sent or read again with its true time, which is earlier than the doubt's.
func (d Doubt) provedBy(s sighting, change Change) bool {
	same := d.Kind == Device && d.Device != 0 && d.Device == s.device || d.Kind == SIM && d.SIM != 0 && d.SIM == s.sim
	return same && change == Change{At: s.at, Swapped: true} && s.marks&suspectClock == 0
}

// isAbout reports whether an attach is the rejected record behind a doubt, read again under corrected flags. It then
// has the same arrival, give or take the moment for which it was in flight.
func (d Doubt) isAbout(a *ident.Attach) bool {
	sameArrival := a.Arrived < d.At && d.At.Sub(a.Arrived) < time.Second || a.Arrived == d.At
	matches := sightingOf(a).covers(&ident.Attach{Device: d.Device, SIM: d.SIM})
	return d.Cause == rejectedRecord && a.Origin == ident.Probed && sameArrival && matches && a.Shows()&d.Kind.Identifier() != 0
}

// readDoubts returns the open doubts of a line, oldest first.
func readDoubts(tx *store.Tx, e *entry) []Doubt {
	if e.doubted() == 0 {
		return nil
	}
	open, _ := doubts.Get(tx, e.number().Key())
	return open
}

// saveDoubts replaces the doubts of a line, if they differ from those that it had.
func (b *batch) saveDoubts(tx *store.Tx, s slot, number ident.Number, had, open []Doubt) {
	switch {
	case slices.Equal(had, open):
		return
	case len(open) == 0:
		doubts.Delete(tx, number.Key())
	default:
		doubts.Put(tx, number.Key(), open)
	}
	var doubted ident.Identifiers
	for _, d := range open {
		b.table.purgeHints.lower(s, d.At)
		doubted |= d.Kind.Identifier()
	}
	if next := b.table.entry(s).withDoubted(number, doubted); next != *b.table.entry(s) {
		b.table.replace(s, &next)
	}
}
