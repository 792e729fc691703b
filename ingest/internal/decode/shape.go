package decode

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"swapd/internal/parse/sheet"
)

// shapes holds templates for flat JSON records: the literal text between their values. A source writes nearly all of its
// records in a few ways, and matching the template of an earlier record is several times as fast as parsing. Templates that
// begin alike share that part, as a tree, so a record is read once however many there are.
type shapes struct {
	root   shapeNode
	count  int
	misses int
	// lookalikes has the values of the current record whose keys resemble a field.
	lookalikes []lookalike
}

type lookalike struct {
	of   field
	text []byte
}

// shapeNode is a place in a record: the start, or the end of a value.
type shapeNode struct {
	members []shapeMember
	// end is the rest of a record that has no more members, or nil.
	end []byte
}

type fieldSet uint32

type shapeMember struct {
	before fixedText // From the end of the previous value.
	quoted bool
	// field is fieldCount for a key that is ignored, and resembles is then the field that its name suggests, if any.
	field, resembles field
	next             *shapeNode
}

const (
	maxShapes = 64
	// Learning is slow, so a source with many shapes, or none, must not do it often. After the first maxShapes records that
	// fit no template, only one in relearnAfter is learned.
	relearnAfter = 1000
)

// A member's value may be in FreeRADIUS's wrapper.
var (
	flatMember = withSpaces(`^ [{,] "([^"\\]*)" : (\{ "type" : "\w*" , "value" : )?(?:"([^"\\]*)"|(\d+)|(null|true|false))`)
	wrapperEnd = withSpaces(`^ }`)
	flatEnd    = withSpaces(`^ } $`)
)

// withSpaces compiles a pattern in which a space stands for any of JSON's white space, or none.
func withSpaces(pattern string) *regexp.Regexp {
	return regexp.MustCompile(strings.ReplaceAll(pattern, " ", `[ \t\r\n]*`))
}

// learn takes a record that fits no template, and is known to be valid JSON.
func (s *shapes) learn(record []byte) {
	if s.misses++; s.misses > maxShapes && s.misses%relearnAfter != 0 {
		return
	}
	members, end, ok := templateOf(record)
	if !ok {
		return
	}
	if s.count++; s.count > maxShapes {
		s.root, s.count = shapeNode{}, 1
	}
	node := &s.root
	for _, m := range members {
		i := slices.IndexFunc(node.members, func(known shapeMember) bool { return bytes.Equal(known.before.text, m.before.text) })
		if i < 0 {
			i = len(node.members)
			m.next = &shapeNode{}
			node.members = append(node.members, m)
		}
		node = node.members[i].next
	}
	node.end = bytes.Clone(end)
}

// scannedMember is a member of a flat record. Its places count from the start of the record.
type scannedMember struct {
	key string
	// literal is null, true or false. It is empty for a string or a number, which is then from valueStart to valueEnd.
	literal              string
	valueStart, valueEnd int
	quoted               bool
	end                  int
}

// scanMember reads the member that starts at a place, with the brace or comma before it.
func scanMember(record []byte, at int) (m scannedMember, ok bool) {
	const key, wrapper, text, number, literal = 2, 4, 6, 8, 10 // Where each group of flatMember starts. It ends in the next.
	places := flatMember.FindSubmatchIndex(record[at:])
	if places == nil {
		return m, false
	}
	group := func(start int) string { return string(record[at+places[start] : at+places[start+1]]) }
	m = scannedMember{key: group(key), quoted: places[text] >= 0, end: at + places[1]}
	switch {
	case m.quoted:
		m.valueStart, m.valueEnd = at+places[text], at+places[text+1]
	case places[number] >= 0:
		m.valueStart, m.valueEnd = at+places[number], at+places[number+1]
	default:
		m.literal = group(literal)
	}
	if places[wrapper] < 0 {
		return m, true
	}
	closing := wrapperEnd.Find(record[m.end:])
	m.end += len(closing)
	return m, closing != nil
}

// templateOf returns a record's members and its end. It reports false if such records need the parser.
func templateOf(record []byte) (members []shapeMember, end []byte, ok bool) {
	var seen fieldSet
	var at, afterValue int
	for m, more := scanMember(record, 0); more; m, more = scanMember(record, at) {
		info := describeKey(m.key)
		isField := info.field < fieldCount
		switch {
		case info.fallback, slices.Contains(envelopeKeys, m.key):
			return nil, nil, false
		case isField && (seen&(1<<info.field) != 0 || m.literal == "true" || m.literal == "false"):
			return nil, nil, false
		case m.literal == "": // A literal is a part of the text before the next value.
			members = append(members, shapeMember{before: newFixedText(record[afterValue:m.valueStart]), quoted: m.quoted, field: info.field, resembles: info.resembles})
			afterValue = m.valueEnd
		}
		seen |= 1 << info.field
		at = m.end
	}
	return members, record[afterValue:], flatEnd.Match(record[at:])
}

// envelopeKeys are those by which unwrap knows a record that holds another.
var envelopeKeys = []string{"specversion", "payload", "op"}

// match reports whether a record fits a template, and if so copies its values into raw. One with an escape fits none.
func (s *shapes) match(raw *rawAttach, record []byte) bool {
	if s.count == 0 || len(record) > sheet.MaxRow {
		return false
	}
	s.lookalikes = s.lookalikes[:0]
	for node := &s.root; ; {
		m := node.memberOf(record)
		if m == nil {
			return node.end != nil && bytes.Equal(record, node.end) && !s.mayHaveStray(raw)
		}
		start := len(m.before.text)
		var end int
		if m.quoted {
			end = endOfString(record, start) // The fixed text that follows starts with the closing quote.
		} else {
			end = endOfDigits(record, start)
		}
		if m.field < fieldCount {
			raw.text[m.field], raw.numeric[m.field] = record[start:end], !m.quoted
		} else if m.resembles < fieldCount {
			s.lookalikes = append(s.lookalikes, lookalike{m.resembles, record[start:end]})
		}
		node, record = m.next, record[end:]
	}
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

// memberOf returns the member that the rest of a record begins with, if any.
func (n *shapeNode) memberOf(rest []byte) *shapeMember {
	if len(n.members) == 0 {
		return nil
	}
	first, second := headOf(rest)
	for i := range n.members {
		m := &n.members[i]
		if start := len(m.before.text); m.before.isPrefixOf(rest, first, second) && (m.quoted || endOfDigits(rest, start) > start) {
			return m
		}
	}
	return nil
}
