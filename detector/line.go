package detector

import (
	"cmp"
	"slices"

	"swapd/internal/ident"
)

// sighting is an attach as it is stored in a line's history.
type sighting struct {
	at     ident.Millis
	device ident.Device
	sim    ident.SIM
	marks  marks
}

// marks are the flags of a sighting. Their values are a part of the file format.
type marks uint8

const (
	// deviceStartUnknown and simStartUnknown say that the line already had this phone or SIM at some unknown,
	// earlier time, as with a baseline.
	deviceStartUnknown marks = 1 << iota
	simStartUnknown
	// continuous says that the SIM stayed live all the way from its previous sighting in the history. It replaces
	// the sightings between the two, which were pruned.
	continuous
	// historyCut says that the history before this sighting was dropped. Most earlier records cannot be added, since there
	// is nothing left to compare them with.
	historyCut
	// outOfOrder is set on a sighting that arrived late, and on each one without an IMSI that a late one precedes.
	// The sightings that really came just before it may have been pruned, so the rules allow for the worst case.
	outOfOrder
	// suspectClock is set on a sighting that showed something new under an incredibly old date. It does not count as
	// proof that the line had that phone or SIM.
	suspectClock
	// knownStart is set on a row of a dated import, which says when its association began.
	knownStart
	// standsIn is set on a sighting that made an earlier one redundant only because its SIM was the one seen last:
	// the earlier one had no IMSI, or the overlap did not link them. A late record of another SIM can undo that.
	standsIn

	startsUnknown = deviceStartUnknown | simStartUnknown
	// baselineBeforeCut says that the "start unknown" marks of a sighting up to the cut are a baseline's. Format 1 put those
	// marks on all such sightings. It can share a bit, since no sighting has both a known and an unknown start.
	baselineBeforeCut = knownStart
)

func (s sighting) isFromBaseline(cut ident.Millis) bool {
	return s.marks&startsUnknown != 0 && (s.at > cut || s.marks&baselineBeforeCut != 0)
}

// startMarks returns the "start unknown" mark of each identifier that the sighting has. Callers use it as a set of
// kinds.
func (s sighting) startMarks() (m marks) {
	if s.device != 0 {
		m |= deviceStartUnknown
	}
	if s.sim != 0 {
		m |= simStartUnknown
	}
	return m
}

func (s sighting) identifiers() ident.Identifiers {
	return (&ident.Attach{Device: s.device, SIM: s.sim}).Shows()
}

// inTimeOrder breaks ties by identifier, so that replicas agree.
func inTimeOrder(a, b sighting) int {
	if a.at != b.at {
		return cmp.Compare(a.at, b.at)
	}
	return cmp.Or(cmp.Compare(a.device, b.device), cmp.Compare(a.sim, b.sim))
}

// line is the sightings that are kept of one number, in time order.
type line []sighting

func (s sighting) isCut() bool { return s.marks&historyCut != 0 }

// countBefore returns how many sightings are earlier than a time.
func (l line) countBefore(at ident.Millis) int {
	n, _ := slices.BinarySearchFunc(l, sighting{at: at}, inTimeOrder)
	return n
}

// cutAt returns the time at which the history was cut, or 0.
func (l line) cutAt() ident.Millis {
	for _, s := range l {
		if s.isCut() {
			return s.at
		}
	}
	return 0
}

// isTooOldToAdd reports whether a sighting belongs to the history that was dropped. A cut keeps the last phone and the last
// SIM before it. A sighting that is later than one of those cannot be a repeat of what was dropped, so it may be added.
func (l line) isTooOldToAdd(s sighting) bool {
	cut := l.cutAt()
	if s.at > cut {
		return false
	}
	var before, after ident.Identifiers
	for _, kept := range l {
		if kept.at < s.at {
			before |= kept.identifiers()
		} else if kept.at <= cut {
			after |= kept.identifiers()
		}
	}
	return s.identifiers()&before&^after == 0 || s.at == cut
}

// deviceAt returns the device that the line showed at exactly that time, or 0.
func (l line) deviceAt(at ident.Millis) (device ident.Device) {
	for _, s := range l {
		if s.at == at && s.device != 0 {
			device = s.device
		}
	}
	return device
}

func sightingOf(a *ident.Attach) sighting {
	s := sighting{at: a.Time, device: a.Device, sim: a.SIM}
	if a.Origin == ident.Dated {
		s.marks = knownStart
	}
	return s
}

// neverHad returns the identifiers of a sighting that the line has had others of, but never this one.
func (l line) neverHad(s sighting) ident.Identifiers {
	var others, same ident.Identifiers
	for _, kept := range l {
		if kept.marks&suspectClock != 0 {
			continue
		}
		others |= kept.identifiers()
		if kept.device == s.device {
			same |= ident.IMEI
		}
		if kept.sim == s.sim {
			same |= ident.IMSI
		}
	}
	return s.identifiers() & others &^ same
}

// add inserts a sighting at its time. It reports false if the sighting is a duplicate, or has no place before the cut.
func (l line) add(s sighting) (line, bool) {
	i, repeat := slices.BinarySearchFunc(l, s, inTimeOrder)
	if repeat || l.isTooOldToAdd(s) || s.startMarks() == 0 {
		return l, false
	}
	var simFound bool
	for _, later := range l[i:] {
		if later.sim == s.sim || later.sim == 0 {
			s.marks |= later.marks & standsIn
		}
		// A record that merely predates a baseline is no more a swap than the baseline is.
		if later.device == s.device {
			s.marks |= later.marks & deviceStartUnknown
		}
		if later.sim == s.sim {
			s.marks |= later.marks & simStartUnknown
			if !simFound {
				s.marks |= later.marks & continuous
			}
			simFound = true
		}
	}
	if s.marks&knownStart != 0 {
		s.marks &^= startsUnknown // It is the start that the baseline did not know.
	}
	l = slices.Insert(l, i, s)
	if late := i < len(l)-1; late {
		l[i].marks |= outOfOrder
		for ; i < len(l); i++ {
			if l[i].sim == 0 {
				l[i].marks |= outOfOrder
			}
		}
	}
	return l, true
}

// with merges other sightings into the line. They replace any of the same time and identifiers.
func (l line) with(others line) line {
	if len(l) == 0 {
		return append(l, others...)
	}
	for _, s := range others {
		if i, there := slices.BinarySearchFunc(l, s, inTimeOrder); there {
			l[i] = s
		} else {
			l = slices.Insert(l, i, s)
		}
	}
	return l
}
