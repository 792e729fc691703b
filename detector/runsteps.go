package detector

import "swapd/internal/ident"

// runStep is what one more sighting, which tells nothing new, makes of a run. That depends on the shapes of the words and not on
// their times, and a feed has few shapes. So each step is worked out once. To prune each run afresh would cost several mispredicted
// branches a record.
type runStep struct {
	key uint64
	// result is the run afterwards. In place of its time, each word has a source, which says where that time comes from.
	result [maxRun]uint16
	// untouched is how many of the first words stay as they are.
	untouched uint8
	// possible is false if the sighting needs the rules.
	possible bool
}

// A source is 0 for a word that is unused, a word's place in the run plus one, or fromSighting.
const fromSighting = maxRun + 1

func (w runWord) withSource(source int) runWord { return runWord(source)<<shapeWidth | w&shapeBits }

// take changes a run that the step was found for.
func (step *runStep) take(r *run, seen runWord) {
	var sources [8]runWord // A power of two spares the check of bounds.
	sources[1], sources[2], sources[3], sources[maxRun], sources[fromSighting] = r[0], r[1], r[2], r[lastWord], seen
	word := func(place int) runWord {
		result := runWord(step.result[place])
		return sources[result>>shapeWidth%8]&^shapeBits | result&shapeBits
	}
	r[0], r[1], r[2], r[lastWord] = word(0), word(1), word(2), word(lastWord)
}

// runSteps remembers steps, each in the place that its key hashes to. It is large so that the common ones seldom collide.
type runSteps [1 << runStepBits]runStep

const runStepBits = 12

// find returns the step for a run, the word of a sighting that follows it, and the flags of its entry.
func (steps *runSteps) find(r *run, seen runWord, flags entryFlags) *runStep {
	flags &^= runFlag
	key := uint64(flags)
	key = key<<shapeWidth | uint64(r[0]&shapeBits)
	key = key<<shapeWidth | uint64(r[1]&shapeBits)
	key = key<<shapeWidth | uint64(r[2]&shapeBits)
	key = key<<shapeWidth | uint64(r[lastWord]&shapeBits)
	key = key<<shapeWidth | uint64(seen&shapeBits)
	step := &steps[key*0x9e3779b97f4a7c15>>(64-runStepBits)]
	if step.key != key {
		*step = newRunStep(*r, seen, flags == 0)
		step.key = key
	}
	return step
}

// newRunStep works out a step. isAll says that the run is all that is known of its line.
func newRunStep(r run, seen runWord, isAll bool) runStep {
	for place, word := range r {
		if word != 0 {
			r[place] = word.withSource(place + 1)
		}
	}
	words := r.appendTo(make([]runWord, 0, maxRun+1))
	fixed, deviceSettled := surveyRun(words)
	if seen.identifiers()&ident.IMEI != 0 && !deviceSettled {
		if !isAll || !r.isPlain() {
			return runStep{}
		}
		// The record is the first to put the line's one SIM in its one phone. That is no swap, but it is significant, so no
		// earlier sighting may be pruned.
		fixed = len(words)
	}
	words, untouched := pruneRun(append(words, seen.withSource(fromSighting)), fixed)
	if len(words) > maxRun {
		return runStep{}
	}
	step := runStep{untouched: uint8(untouched), possible: true}
	for place, word := range runOf(words) {
		step.result[place] = uint16(word)
	}
	return step
}

// surveyRun returns how many of a run's first sightings must stay, and whether the run has settled which phone the line uses.
func surveyRun(words []runWord) (fixed int, deviceSettled bool) {
	var simShown bool
	for i, word := range words {
		showsDevice := word.identifiers()&ident.IMEI != 0
		newSIM := word.showsSIM() && !simShown
		if newSIM {
			deviceSettled = false // A phone that was seen before the SIM may have had another.
		}
		if newSIM || showsDevice && !deviceSettled || word.marks()&^(continuous|standsIn|outOfOrder) != 0 {
			fixed = i + 1
		}
		simShown = simShown || word.showsSIM()
		deviceSettled = deviceSettled || showsDevice && (word.showsSIM() || word.marks()&outOfOrder == 0)
	}
	return fixed, deviceSettled
}

// pruneRun is dropRedundant for a run, of which only the first few sightings are significant. mergeIntoLater
// explains the marks. It also returns how many of the first words the entry has already.
func pruneRun(words []runWord, significant int) (kept []runWord, untouched int) {
	firstKept := len(words) - 1
	untouched = firstKept
	var shownLater [identifierBits + 1]bool
	for i := firstKept - 1; i >= significant; i-- {
		word, next := words[i], &words[firstKept]
		shownLater[next.identifiers()] = true
		repeated := shownLater[word.identifiers()] || shownLater[identifierBits]
		linked := !word.showsSIM() || word.marks()&continuous != 0
		if !repeated || !linked && !next.showsSIM() {
			firstKept--
			words[firstKept] = word
			continue
		}
		untouched = i
		if !word.showsSIM() || !linked || next.marks()&continuous == 0 || word.marks()&standsIn != 0 {
			*next |= standsIn.inWord()
		}
		if !linked {
			*next &^= continuous.inWord()
		}
	}
	return append(words[:significant], words[firstKept:]...), untouched
}
