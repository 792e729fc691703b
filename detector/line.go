package detector

import (
	"cmp"
	"slices"

	"swapd/internal/ident"
)

// sighting is an attach as a line keeps it.
type sighting struct {
	at     ident.Millis
	device ident.Device
	sim    ident.SIM
	marks  marks
}

type marks uint8

const (
	// oldDevice and oldSIM say that the association began at some unknown, earlier time.
	oldDevice marks = 1 << iota
	oldSIM
	// steady says that since the SIM's previous sighting in the line, it never went unseen for longer
	// than the overlap. It stands in for the sightings that were pruned between the two.
	steady
	// floor says that history was cut here. Earlier records are ignored, since what they would have to
	// be judged against is gone.
	floor
	// unsure is on a sighting without an IMSI that is out of order. The SIM before it in the line may not
	// be the one that was really seen last, so it does not keep that SIM live.
	unsure
)

// shows returns the "old" marks of the identifiers that the sighting has.
func (s sighting) shows() (m marks) {
	if s.device != 0 {
		m |= oldDevice
	}
	if s.sim != 0 {
		m |= oldSIM
	}
	return m
}

// inTimeOrder breaks ties by identifier, so that replicas agree.
func inTimeOrder(a, b sighting) int {
	return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.device, b.device), cmp.Compare(a.sim, b.sim))
}

// line is the sightings that are kept of one number, in time order.
type line []sighting

func (l line) floor() ident.Millis {
	for _, s := range l {
		if s.marks&floor != 0 {
			return s.at
		}
	}
	return 0
}

// add slots an attach in by its time. It reports false if the line has no use for it.
func (l line) add(a ident.Attach) (line, bool) {
	s := sighting{at: a.Time, device: a.Device, sim: a.SIM}
	if a.Origin == ident.Baseline {
		s = l.unwatched(s)
	}
	i, repeat := slices.BinarySearchFunc(l, s, inTimeOrder)
	if repeat || s.at <= l.floor() || s.shows() == 0 {
		return l, false
	}
	var simFound bool
	for _, later := range l[i:] {
		// A record that merely predates a baseline is no more a swap than the baseline is.
		if later.device == s.device {
			s.marks |= later.marks & oldDevice
		}
		if later.sim == s.sim {
			s.marks |= later.marks & oldSIM
			if !simFound {
				s.marks |= later.marks & steady
			}
			simFound = true
		}
	}
	if a.Origin == ident.Dated {
		s.marks &^= oldDevice | oldSIM // It is the start that the baseline did not know.
	}
	l = slices.Insert(l, i, s)
	if late := i < len(l)-1; late {
		for ; i < len(l); i++ {
			if l[i].sim == 0 {
				l[i].marks |= unsure
			}
		}
	}
	return l, true
}

// unwatched returns the part of a baseline that the network had not shown by then. The rest could only
// hide a swap or invent one.
func (l line) unwatched(s sighting) sighting {
	for _, earlier := range l {
		if watched := earlier.shows() &^ earlier.marks; earlier.at <= s.at && watched != 0 {
			if watched&oldDevice != 0 {
				s.device = 0
			}
			if watched&oldSIM != 0 {
				s.sim = 0
			}
		}
	}
	s.marks = s.shows()
	return s
}

// with returns the line with the sightings of an entry in it.
func (l line) with(e *entry) line {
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
