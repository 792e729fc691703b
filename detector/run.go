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

// lastRun returns the longest run that the line ends with and that an entry can hold, leaving out what is before a time.
func (l line) lastRun(from ident.Millis) line {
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
	if differs(uint64(s.device), uint64(other.device))|differs(uint64(s.sim), uint64(other.sim)) != 0 {
		return false
	}
	s.device |= other.device
	s.sim |= other.sim
	return true
}

// differs is zero if two identifiers are the same, or if either is missing. Which ones a record has cannot be predicted, so
// it has no branch.
func differs(a, b uint64) uint64 { return min(a, b, a^b) }

// runWord is a sighting of a run, without the identifiers that the run has once.
type runWord uint64

const (
	// A word's shape is all of it but its time.
	shapeWidth         = 10
	shapeBits  runWord = 1<<shapeWidth - 1
)

func (s sighting) word() runWord {
	return runWord(s.at)<<shapeWidth | s.marks.inWord() | runWord(s.identifiers())
}

func (m marks) inWord() runWord { return runWord(m) << 2 }

func (w runWord) at() ident.Millis               { return ident.Millis(w >> shapeWidth) }
func (w runWord) marks() marks                   { return marks(w >> 2) }
func (w runWord) identifiers() ident.Identifiers { return ident.Identifiers(w) & identifierBits }
func (w runWord) withoutMarks() runWord          { return w&^shapeBits | runWord(w.identifiers()) }
func (w runWord) showsSIM() bool                 { return w.identifiers()&ident.IMSI != 0 }

// run is the words of a run, placed as in an entry: the newest is always the last, and the unused ones before it are zero. Most
// records pass through one, and its length cannot be predicted. So the code for those handles all four words, and has no loop.
type run [maxRun]runWord

const lastWord = maxRun - 1

// runOf takes one to four words, oldest first.
func runOf(words []runWord) (r run) {
	copy(r[:], words[:len(words)-1])
	r[lastWord] = words[len(words)-1]
	return r
}

// appendTo appends the words that are in use, oldest first.
func (r *run) appendTo(words []runWord) []runWord {
	for _, word := range r {
		if word != 0 {
			words = append(words, word)
		}
	}
	return words
}

// isPlain reports whether the run has nothing late or imported in it.
func (r *run) isPlain() bool {
	return (r[0]|r[1]|r[2]|r[lastWord]).marks()&^(continuous|standsIn) == 0
}

func (r *run) length() int { return int(min(r[0], 1)+min(r[1], 1)+min(r[2], 1)) + 1 }

// simShown returns when the run last showed the SIM, or 0.
func (r *run) simShown() ident.Millis {
	ifShown := func(w runWord) runWord { return w * runWord(w.identifiers()/ident.IMSI) }
	return max(ifShown(r[0]), ifShown(r[1]), ifShown(r[2]), ifShown(r[lastWord])).at()
}

// setSightings makes sightings that are a run the entry's own.
func (e *entry) setSightings(l line) {
	var both sighting
	words := make([]runWord, 0, maxRun)
	for _, s := range l {
		both.take(s)
		words = append(words, s.word())
	}
	r := runOf(words)
	e.setRun(&r, both)
}

// setRun is setSightings for a run's words, and a sighting that has its identifiers.
func (e *entry) setRun(r *run, both sighting) {
	// What follows each word overwrites its last two bytes.
	le.PutUint64(e[runWordsAt:], uint64(r[0]>>4))
	le.PutUint64(e[runWordsAt+6:], uint64(r[1]>>4))
	le.PutUint64(e[runWordsAt+12:], uint64(r[2]>>4))
	last := r[lastWord]
	le.PutUint16(e[runNibblesAt:], uint16(r[0]&15|r[1]&15<<4|r[2]&15<<8)|uint16(last.identifiers())<<12)
	encodeSighting(e[newest:], sighting{at: last.at(), marks: last.marks(), device: both.device, sim: both.sim})
	e[flagsAt] |= byte(runFlag)
}

// readRun reads the entry's sightings into r, and returns the newest with the identifiers of all. It reports false if they are
// no run.
func (e *entry) readRun(r *run) (both sighting, ok bool) {
	both = e.sighting(newest)
	if e.has(runFlag) {
		nibbles := runWord(le.Uint16(e[runNibblesAt:]))
		r[0] = runWord(le.Uint64(e[runWordsAt:])&sixBytes<<4) | nibbles&15
		r[1] = runWord(le.Uint64(e[runWordsAt+6:])&sixBytes<<4) | nibbles>>4&15
		r[2] = runWord(le.Uint64(e[runWordsAt+12:])&sixBytes<<4) | nibbles>>8&15
		r[lastWord] = both.word()&^runWord(identifierBits) | nibbles>>12
		return both, true
	}
	before, last := e.sighting(previous), both
	first := before.word()
	if first.withoutMarks() == last.word().withoutMarks() { // The entry has only one sighting.
		first = 0
	}
	r[0], r[1], r[2], r[lastWord] = first, 0, 0, last.word()
	ok = last.identifiers() != 0 && before.identifiers() != 0 && last.at <= maxRunTime && both.take(before)
	return both, ok
}

// appendRun appends the sightings of an entry with runFlag.
func (e *entry) appendRun(l line) line {
	var r run
	both, _ := e.readRun(&r)
	for _, word := range r {
		if word != 0 {
			both.at, both.marks = word.at(), word.marks()
			l = append(l, both.only(word.identifiers()))
		}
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
