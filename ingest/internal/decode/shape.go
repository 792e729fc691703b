package decode

import (
	"bytes"
	"slices"

	"swapd/internal/parse/sheet"
)

// shapes holds templates for flat JSON records: the fixed text between their values. A source writes nearly all of its
// records in a few ways, and matching the template of an earlier record is several times as fast as parsing. Templates that
// begin alike share that part, as a tree, so a record is read once however many there are.
type shapes struct {
	first *step
	count int
	// records counts those that have been tried, and misses those that have fitted no template.
	records, misses int
	// ignored holds the first value of each ignored key. Until another is seen, templates treat it as fixed text, which
	// makes most of a RADIUS record one comparison.
	ignored map[string]ignoredValue
	// padded is room for a copy of a record that has no slack of its own.
	padded []byte
	// lookalikes has the values of the current record whose keys resemble a field.
	lookalikes []lookalike
}

type ignoredValue struct {
	first  string
	varies bool
}

type lookalike struct {
	of   field
	text []byte
}

// step is a part of a template: some fixed text, and the value that follows it.
type step struct {
	before fixedText
	value  valueKind
	// field is fieldCount for a key that is ignored, and resembles is then the field that its name suggests, if any.
	field, resembles field
	// next follows the value, and other is what to try if this step does not fit.
	next, other *step
}

type valueKind uint8

const (
	stringValue valueKind = iota // Its quotes are a part of the fixed text around it.
	digitsValue
	noValue // The fixed text ends the record.
)

const (
	maxShapes = 64
	// Learning is slow, so a source with many shapes, or none, must not do it often. After the first freeMisses records that
	// fit no template, only one in relearnAfter is learned.
	freeMisses   = 2 * maxShapes
	relearnAfter = 1000
	// Ignored values become fixed text only after constantsAfter records. A request body is too short to repay learning which of them vary.
	constantsAfter = 10_000
	// maxIgnoredKeys bounds the keys whose values are remembered. Any others are taken to vary.
	maxIgnoredKeys = 200
)

// isDueToLearn reports whether to learn from the latest of so many misses: each of the first few, and then one in relearnAfter.
func isDueToLearn(misses, free int) bool { return misses <= free || misses%relearnAfter == 0 }

// learn takes a record that fits no template, and is known to be valid JSON.
func (s *shapes) learn(record []byte) {
	s.misses++
	if !isDueToLearn(s.misses, freeMisses) {
		return
	}
	members, ok := scanFlat(record)
	if !ok {
		return
	}
	if s.records >= constantsAfter {
		s.noteIgnored(record, members)
	}
	if s.count == maxShapes {
		s.first, s.count = nil, 0
	}
	members = slices.DeleteFunc(members, func(m scannedMember) bool {
		value, known := s.ignored[m.key]
		return known && !value.varies
	})
	s.insert(templateOf(record, members))
}

// startOver drops all templates, so that they are learned again at once.
func (s *shapes) startOver() { s.first, s.count, s.misses = nil, 0, 0 }

// noteIgnored remembers the values of a record's ignored keys. If one that was fixed text has changed, it starts over. That
// happens once for each key at most.
func (s *shapes) noteIgnored(record []byte, members []scannedMember) {
	if s.ignored == nil {
		s.ignored = map[string]ignoredValue{}
	}
	for _, m := range members {
		text := record[m.valueStart:m.valueEnd]
		switch value, known := s.ignored[m.key]; {
		case known && !value.varies && value.first != string(text):
			s.ignored[m.key] = ignoredValue{varies: true}
			s.startOver()
		case !known && m.isIgnored(text) && len(s.ignored) < maxIgnoredKeys && len(m.key)+len(text) <= 2*maxValue:
			s.ignored[m.key] = ignoredValue{first: string(text)}
		}
	}
}

// insert adds a template to the tree.
func (s *shapes) insert(template []step) {
	s.count++
	link := &s.first
	for _, added := range template {
		for *link != nil && !bytes.Equal((*link).before.text, added.before.text) {
			link = &(*link).other
		}
		if *link == nil {
			*link = &added
		}
		link = &(*link).next
	}
}

// match reports whether a record fits a template, and if so copies its values into raw. One with an escape fits none, since
// no fixed text has a backslash.
func (s *shapes) match(raw *rawAttach, record []byte) bool {
	s.records++
	if s.records == constantsAfter {
		s.startOver()
	}
	if s.first == nil || len(record) > sheet.MaxRow {
		return false
	}
	s.lookalikes = s.lookalikes[:0]
	text := withSlack(record, &s.padded)
	for at, st := 0, s.first; st != nil; {
		first, second := wordsAt(text, at)
		for !st.before.beginsWith(first, second) {
			if st = st.other; st == nil {
				return false
			}
		}
		start := at + len(st.before.text)
		if len(st.before.text) > headSize && !bytes.HasPrefix(text[at:], st.before.text) {
			st = st.other
			continue
		}
		var end int
		switch st.value {
		case stringValue:
			end = endOfString(text, start)
		case digitsValue:
			if end = endOfDigits(text, start); end == start {
				st = st.other
				continue
			}
		default:
			if start == len(record) {
				return !s.mayHaveStray(raw)
			}
			st = st.other
			continue
		}
		if end >= len(record) {
			return false // The value runs into the slack.
		}
		if f := st.field; uint(f) < uint(fieldCount) {
			raw.text[f] = text[start:end:end]
			raw.numeric[f] = st.value == digitsValue
		} else if st.resembles < fieldCount {
			s.lookalikes = append(s.lookalikes, lookalike{st.resembles, text[start:end]})
		}
		at, st = end, st.next
	}
	return false
}

// mayHaveStray reports whether a field is missing while another value looks like it. The parser then says what is wrong.
func (s *shapes) mayHaveStray(raw *rawAttach) bool {
	for _, value := range s.lookalikes {
		if len(raw.text[value.of]) == 0 && couldBe(value.of, value.text) {
			return true
		}
	}
	return false
}
