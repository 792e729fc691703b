package detector

import "swapd/internal/ident"

// A feed whose records lack fields leaves a line with more than two sightings although nothing has changed: the first, the
// latest with both identifiers, and a later one with each alone. Such sightings of one phone and one SIM are a run. An entry
// with runFlag holds a run of up to four, in the room of two, since it needs the identifiers only once:
//
//	 8  the upper 48 bits of the word of each sighting but the newest (18)
//	26  the lowest 4 bits of all four words (2). The last is the newest's
//	28  the newest's marks and time, with the run's device and SIM (20)
//
// A sighting's word is its time (42 bits), its marks (8) and which of the identifiers it shows (2).
const (
	maxRun       = 4
	runWordsAt   = previous
	runNibblesAt = runWordsAt + 6*(maxRun-1)
	maxRunTime   = 1<<42 - 1

	identifierBits = ident.IMEI | ident.IMSI
)

// run returns the longest run that the line ends with and that an entry can hold, leaving out what is before a time.
func (l line) run(from ident.Millis) line {
	var both sighting
	first := len(l)
	for ; first > 0 && len(l)-first < maxRun; first-- {
		s := l[first-1]
		if s.at < from || s.at > maxRunTime || s.identifiers() == 0 || !both.take(s) {
			break
		}
	}
	return l[first:]
}

// take adds the identifiers of another sighting, and reports whether it has none that differ.
func (s *sighting) take(other sighting) bool {
	if s.device != 0 && other.device != 0 && s.device != other.device || s.sim != 0 && other.sim != 0 && s.sim != other.sim {
		return false
	}
	s.device |= other.device
	s.sim |= other.sim
	return true
}

// setRun makes a run the entry's sightings.
func (e *entry) setRun(run line) {
	last := run[len(run)-1]
	nibbles := uint16(last.identifiers()) << (4 * (maxRun - 1))
	clear(e[runWordsAt:runNibblesAt])
	for i, s := range run[:len(run)-1] {
		word := uint64(s.at)<<10 | uint64(s.marks)<<2 | uint64(s.identifiers())
		le.PutUint64(e[runWordsAt+6*i:], word>>4) // What follows overwrites its last two bytes.
		nibbles |= uint16(word&15) << (4 * i)
		last.take(s)
	}
	le.PutUint16(e[runNibblesAt:], nibbles)
	encodeSighting(e[newest:], last)
	e[flagsAt] |= byte(runFlag)
}

// appendRun appends the sightings of an entry with runFlag.
func (e *entry) appendRun(l line) line {
	last, nibbles := e.sighting(newest), le.Uint16(e[runNibblesAt:])
	for i := range maxRun - 1 {
		word := le.Uint64(e[runWordsAt+6*i:])&sixBytes<<4 | uint64(nibbles>>(4*i)&15)
		if word == 0 {
			break
		}
		s := sighting{at: ident.Millis(word >> 10), marks: marks(word >> 2), device: last.device, sim: last.sim}
		l = append(l, s.only(ident.Identifiers(word)&identifierBits))
	}
	return append(l, last.only(ident.Identifiers(nibbles>>(4*(maxRun-1)))))
}

// only returns the sighting without its other identifier, if any.
func (s sighting) only(shown ident.Identifiers) sighting {
	if shown&ident.IMEI == 0 {
		s.device = 0
	}
	if shown&ident.IMSI == 0 {
		s.sim = 0
	}
	return s
}
