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

// runWord is a sighting of a run, without the identifiers that the run has once.
type runWord uint64

func (s sighting) word() runWord {
	return runWord(s.at)<<10 | s.marks.inWord() | runWord(s.identifiers())
}

func (m marks) inWord() runWord { return runWord(m) << 2 }

func (w runWord) at() ident.Millis               { return ident.Millis(w >> 10) }
func (w runWord) marks() marks                   { return marks(w >> 2) }
func (w runWord) identifiers() ident.Identifiers { return ident.Identifiers(w) & identifierBits }
func (w runWord) showsSIM() bool                 { return w.identifiers()&ident.IMSI != 0 }

// setRun makes a run the entry's sightings.
func (e *entry) setRun(run line) {
	var both sighting
	words := make([]runWord, 0, maxRun)
	for _, s := range run {
		both.take(s)
		words = append(words, s.word())
	}
	e.setWords(words, both)
}

// setWords is setRun for a run's words, and a sighting that has its identifiers.
func (e *entry) setWords(words []runWord, both sighting) {
	last := words[len(words)-1]
	nibbles := uint16(last.identifiers()) << (4 * (maxRun - 1))
	clear(e[runWordsAt:runNibblesAt])
	for i, word := range words[:len(words)-1] {
		le.PutUint64(e[runWordsAt+6*i:], uint64(word>>4)) // What follows overwrites its last two bytes.
		nibbles |= uint16(word&15) << (4 * i)
	}
	le.PutUint16(e[runNibblesAt:], nibbles)
	encodeSighting(e[newest:], sighting{at: last.at(), marks: last.marks(), device: both.device, sim: both.sim})
	e[flagsAt] |= byte(runFlag)
}

// appendWords appends the words of the entry's sightings, and returns one that has their identifiers. It appends none if
// they are no run.
func (e *entry) appendWords(words []runWord) (_ []runWord, both sighting) {
	both = e.sighting(newest)
	if !e.has(runFlag) {
		before, last := e.sighting(previous), both
		switch {
		case last.identifiers() == 0 || before.identifiers() == 0 || last.at > maxRunTime || !both.take(before):
			return words, both
		case inTimeOrder(before, last) == 0:
			return append(words, last.word()), both
		}
		return append(words, before.word(), last.word()), both
	}
	nibbles := le.Uint16(e[runNibblesAt:])
	for i := range maxRun - 1 {
		word := runWord(le.Uint64(e[runWordsAt+6*i:])&sixBytes<<4) | runWord(nibbles>>(4*i)&15)
		if word == 0 {
			break
		}
		words = append(words, word)
	}
	return append(words, both.word()&^runWord(identifierBits)|runWord(nibbles>>(4*(maxRun-1)))), both
}

// appendRun appends the sightings of an entry with runFlag.
func (e *entry) appendRun(l line) line {
	words, both := e.appendWords(make([]runWord, 0, maxRun))
	for _, word := range words {
		both.at, both.marks = word.at(), word.marks()
		l = append(l, both.only(word.identifiers()))
	}
	return l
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
