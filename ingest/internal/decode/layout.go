package decode

import "slices"

// layout is a template that also fixes the length of each value. Identifiers and times have few lengths, so a few hundred
// layouts fit nearly all records of a source. Every place in such a record is known in advance, and nothing has to be searched
// for. So it is decoded in about a third less time than by a template.
type layout struct {
	size  int
	fixed []fixedWords
	free  []freeWord
	// fields says where each field's value is. The identifiers and the time are in neither fixed nor free, so they must be
	// checked by reading them.
	fields [fieldCount]span
}

// fixedWords is up to two words of the text between values.
type fixedWords struct {
	at uint
	head
}

// freeWord is up to a word of a value that is neither an identifier nor the time. The top bit of each of its bytes is set
// in inString if the value is a JSON string, and otherwise in inNumber.
type freeWord struct {
	at                 uint
	inString, inNumber uint64
}

// span is a part of a record.
type span struct{ at, length uint16 }

// layoutOf returns the layout of a record that learnLayout takes. It reports false if a field is missing, and a key resembles
// it. What such a record means depends on that key's value.
func layoutOf(record []byte) (l layout, ok bool) {
	members, ok := scanFlat(record)
	l.size = len(record)
	afterValue := 0
	for _, m := range members {
		l.addFixed(record[:m.valueStart], afterValue)
		afterValue = m.valueEnd
		if m.field < fieldCount {
			l.fields[m.field] = span{uint16(m.valueStart), uint16(m.valueEnd - m.valueStart)}
		}
		if m.field > timestamp {
			l.addFree(m)
		}
	}
	l.addFixed(record, afterValue)
	mayBeStray := func(m scannedMember) bool { return m.resembles < fieldCount && l.fields[m.resembles].length == 0 }
	return l, ok && !slices.ContainsFunc(members, mayBeStray)
}

// addFixed adds the text from a place on.
func (l *layout) addFixed(text []byte, at int) {
	for ; at < len(text); at += headSize {
		l.fixed = append(l.fixed, fixedWords{uint(at), headOf(text[at:])})
	}
}

func (l *layout) addFree(m scannedMember) {
	for at := m.valueStart; at < m.valueEnd; at += wordSize {
		covered := ^uint64(0) >> (8 * max(0, at+wordSize-m.valueEnd))
		word := freeWord{at: uint(at), inNumber: covered & topBits}
		if m.quoted {
			word.inString, word.inNumber = word.inNumber, 0
		}
		l.free = append(l.free, word)
	}
}

// fits reports whether a record of the layout's size has its fixed text, and values that end where the layout's do.
func (l *layout) fits(record *window) bool {
	for i := range l.fixed {
		f := &l.fixed[i]
		if !f.beginsWith(record.wordAt(f.at), record.wordAt(f.at+wordSize)) {
			return false
		}
	}
	for i := range l.free {
		f := &l.free[i]
		word := record.wordAt(f.at)
		if stringEnds(word)&f.inString|nonDigits(word)&f.inNumber != 0 {
			return false
		}
	}
	return true
}
