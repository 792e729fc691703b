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
	// historyCut says that the history before this sighting was dropped. Earlier records are ignored, since there
	// is nothing left to compare them with.
	historyCut
	// ambiguousSIM is set on a sighting without an IMSI that arrived out of order. It may not belong to the SIM
	// before it in the history, so it does not keep that SIM live.
	ambiguousSIM
)

// shows returns the "start unknown" mark of each identifier that the sighting has. Callers use it as a set of
// kinds.
func (s sighting) shows() (m marks) {
	if s.device != 0 {
		m |= deviceStartUnknown
	}
	if s.sim != 0 {
		m |= simStartUnknown
	}
	return m
}

// inTimeOrder breaks ties by identifier, so that replicas agree.
func inTimeOrder(a, b sighting) int {
	return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.device, b.device), cmp.Compare(a.sim, b.sim))
}

// line is the sightings that are kept of one number, in time order.
type line []sighting

// cutAt returns the time at which the history was cut, or 0.
func (l line) cutAt() ident.Millis {
	for _, s := range l {
		if s.marks&historyCut != 0 {
			return s.at
		}
	}
	return 0
}

// add inserts an attach at its time. It reports false if the attach is a duplicate, or is older than the cut.
func (l line) add(a ident.Attach) (line, bool) {
	s := sighting{at: a.Time, device: a.Device, sim: a.SIM}
	if a.Origin == ident.Baseline {
		s = l.trimBaseline(s)
	}
	i, repeat := slices.BinarySearchFunc(l, s, inTimeOrder)
	if repeat || s.at <= l.cutAt() || s.shows() == 0 {
		return l, false
	}
	var simFound bool
	for _, later := range l[i:] {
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
	if a.Origin == ident.Dated {
		s.marks &^= deviceStartUnknown | simStartUnknown // It is the start that the baseline did not know.
	}
	l = slices.Insert(l, i, s)
	if late := i < len(l)-1; late {
		for ; i < len(l); i++ {
			if l[i].sim == 0 {
				l[i].marks |= ambiguousSIM
			}
		}
	}
	return l, true
}

// trimBaseline removes from a baseline each kind of identifier that the network had already reported by then. For
// those, a baseline could only hide a swap or invent one.
func (l line) trimBaseline(s sighting) sighting {
	for _, earlier := range l {
		if observed := earlier.shows() &^ earlier.marks; earlier.at <= s.at && observed != 0 {
			if observed&deviceStartUnknown != 0 {
				s.device = 0
			}
			if observed&simStartUnknown != 0 {
				s.sim = 0
			}
		}
	}
	s.marks = s.shows()
	return s
}

// withEntry merges an entry's two sightings into the line.
func (l line) withEntry(e *entry) line {
	if e.empty() {
		return l
	}
	for _, s := range [...]sighting{e.sighting(previous), e.sighting(newest)} {
		if i, there := slices.BinarySearchFunc(l, s, inTimeOrder); there {
			l[i] = s
		} else {
			l = slices.Insert(l, i, s)
		}
	}
	return l
}
