package detector

import (
	"swapd/internal/ident"
)

// A phone and a watch that take turns, in records that lack fields, keep changing more sightings than an entry holds. To
// store those in bbolt would cost a put for each record. So such a line has overflow rows in the table, which are journaled
// like entries. A row's key is the line's number with the row's own number above it, and an entry or a row with overflowFlag
// goes on in the next.
//
// The rows hold each sighting as its marks and time (7), a byte that says where its device and SIM are, and then those of
// the two that follow. For each there is half of the byte: 0 for none, identifierFollows, or how many sightings back it is.
const (
	maxOverflowRows = 2
	overflowShift   = 52
	overflowAt      = flagsAt + 1
	overflowPerRow  = entrySize - overflowAt
	maxOverflow     = maxOverflowRows * overflowPerRow

	identifierFollows = 15
)

func overflowKey(number ident.Number, row int) ident.Number {
	return number | ident.Number(row+1)<<overflowShift
}

// isLine reports whether the entry is not an overflow row.
func (e *entry) isLine() bool { return e.number()>>overflowShift == 0 }

func encodeOverflow(data []byte, l line) []byte {
	for i, s := range l {
		var device, sim byte
		if s.device != 0 {
			device = l[:i].stepsBack(func(earlier sighting) bool { return earlier.device == s.device })
		}
		if s.sim != 0 {
			sim = l[:i].stepsBack(func(earlier sighting) bool { return earlier.sim == s.sim })
		}
		var whole [sightingSize]byte
		encodeSighting(whole[:], s)
		data = append(append(data, whole[:stampSize]...), device<<4|sim)
		if device == identifierFollows {
			data = append(data, whole[deviceAt:simAt]...)
		}
		if sim == identifierFollows {
			data = append(data, whole[simAt:]...)
		}
	}
	return data
}

// stepsBack returns how far from the end a sighting matches, or identifierFollows if none near enough does.
func (l line) stepsBack(matches func(sighting) bool) byte {
	for steps := 1; steps < identifierFollows && steps <= len(l); steps++ {
		if matches(l[len(l)-steps]) {
			return byte(steps)
		}
	}
	return identifierFollows
}

// decodeOverflow appends the sightings in some data, which may be padded with zeros.
func decodeOverflow(l line, data []byte) line {
	for len(data) > stampSize && [stampSize]byte(data) != [stampSize]byte{} {
		var whole [sightingSize]byte
		copy(whole[:stampSize], data)
		device, sim := int(data[stampSize]>>4), int(data[stampSize]&15)
		data = data[stampSize+1:]
		if device == identifierFollows {
			data = data[copy(whole[deviceAt:simAt], data):]
		}
		if sim == identifierFollows {
			data = data[copy(whole[simAt:], data):]
		}
		s := decodeSighting(whole[:])
		if device != 0 && device != identifierFollows {
			s.device = l[len(l)-device].device
		}
		if sim != 0 && sim != identifierFollows {
			s.sim = l[len(l)-sim].sim
		}
		l = append(l, s)
	}
	return l
}

// appendRecent appends all that the table has of a line, oldest first. The caller is the writer, or holds mu and asks for
// the rows as of the last commit.
func (t *table) appendRecent(l line, e *entry, committed bool) line {
	if !e.has(overflowFlag) {
		return e.appendSightings(l)
	}
	data := make([]byte, 0, maxOverflow)
	for i, row := 0, *e; row.has(overflowFlag); i++ {
		s, ok := t.find(overflowKey(e.number(), i))
		if !ok {
			break // The open batch is erasing the line.
		}
		if row = *t.entry(s); committed {
			row = t.committedEntry(s)
		}
		data = append(data, row[overflowAt:]...)
	}
	return e.appendSightings(decodeOverflow(l, data))
}

// saveOverflow replaces what a line's overflow rows hold. A row that is no longer needed is emptied, and kept for the line.
func (b *batch) saveOverflow(number ident.Number, data []byte) {
	for i := range maxOverflowRows {
		key := overflowKey(number, i)
		s, exists := b.table.find(key)
		if !exists && len(data) == 0 {
			return
		} else if !exists {
			s = b.table.addLocked(key)
		}
		next := blankEntry(key)
		data = data[copy(next[overflowAt:], data):]
		if len(data) > 0 {
			next[flagsAt] = byte(overflowFlag)
		}
		if next != *b.table.entry(s) {
			b.table.replace(s, &next)
		}
	}
}

// overflowSlots returns where a line's overflow rows are.
func (t *table) overflowSlots(number ident.Number) (slots []slot) {
	for i := range maxOverflowRows {
		if s, exists := t.find(overflowKey(number, i)); exists {
			slots = append(slots, s)
		}
	}
	return slots
}

// dropOverflow blanks a line's overflow rows, keys and all.
func (b *batch) dropOverflow(number ident.Number) {
	for _, s := range b.table.overflowSlots(number) {
		b.table.replace(s, &entry{})
	}
}
