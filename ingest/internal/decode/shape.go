package decode

import (
	"bytes"
	"regexp"
	"slices"

	"swapd/internal/parse/sheet"
)

// shapes holds templates for flat JSON records: the literal text between their values. A source writes nearly all of its
// records in a few ways, and matching the template of an earlier record is several times as fast as parsing. Templates that
// begin alike share that part, as a tree, so a record is read once however many there are.
type shapes struct {
	root   shapeNode
	count  int
	misses int
}

// shapeNode is a place in a record: the start, or the end of a value.
type shapeNode struct {
	members []shapeMember
	// end is the rest of a record that has no more members, or nil.
	end []byte
	// rivalled has the fields that another key of such a record resembles. If one is empty, the parser is needed.
	rivalled fieldSet
}

type fieldSet uint32

type shapeMember struct {
	before []byte // From the end of the previous value.
	quoted bool
	field  field // fieldCount for a key that is ignored.
	next   *shapeNode
}

const (
	maxShapes = 64
	// Learning is slow, so a source with many shapes, or none, must not do it often. After the first maxShapes records that
	// fit no template, only one in relearnAfter is learned.
	relearnAfter = 1000
)

var (
	flatMember = regexp.MustCompile(`^"?[ \t\r\n]*[{,][ \t\r\n]*"([^"\\]*)"[ \t\r\n]*:[ \t\r\n]*(?:"([^"\\]*)|(\d+))`)
	flatEnd    = regexp.MustCompile(`^"?[ \t\r\n]*}[ \t\r\n]*$`)
)

// learn takes a record that fits no template, and is known to be valid JSON.
func (s *shapes) learn(record []byte) {
	if s.misses++; s.misses > maxShapes && s.misses%relearnAfter != 0 {
		return
	}
	members, last, ok := templateOf(record)
	if !ok {
		return
	}
	if s.count++; s.count > maxShapes {
		s.root, s.count = shapeNode{}, 1
	}
	node := &s.root
	for _, m := range members {
		i := slices.IndexFunc(node.members, func(known shapeMember) bool { return bytes.Equal(known.before, m.before) })
		if i < 0 {
			i = len(node.members)
			m.before, m.next = bytes.Clone(m.before), &shapeNode{}
			node.members = append(node.members, m)
		}
		node = node.members[i].next
	}
	node.end, node.rivalled = bytes.Clone(last.end), last.rivalled
}

// templateOf returns a record's members and its end. It reports false if such records need the parser.
func templateOf(record []byte) (members []shapeMember, last shapeNode, ok bool) {
	var seen, resembled fieldSet
	for m := flatMember.FindSubmatchIndex(record); m != nil; m = flatMember.FindSubmatchIndex(record) {
		key := string(record[m[2]:m[3]])
		info := describeKey(key)
		f := info.field
		if f < fieldCount && seen&(1<<f) != 0 || info.fallback || key == "specversion" || key == "payload" || key == "op" {
			return nil, last, false
		}
		if info.resembles < fieldCount {
			resembled |= 1 << info.resembles
		}
		members = append(members, shapeMember{before: record[:max(m[4], m[6])], quoted: m[4] >= 0, field: f})
		seen, record = seen|1<<f, record[m[1]:]
	}
	// If a key resembles a field that is missing, each record must be looked at, to tell whether a field is being dropped.
	return members, shapeNode{end: record, rivalled: resembled}, resembled&^seen == 0 && flatEnd.Match(record)
}

// match reports whether a record fits a template, and if so copies its values into raw.
func (s *shapes) match(raw *rawAttach, record []byte) bool {
	if s.count == 0 || len(record) > sheet.MaxRow || bytes.IndexByte(record, '\\') >= 0 {
		return false
	}
	var empty fieldSet
	for node := &s.root; ; {
		m, end := node.memberOf(record)
		if m == nil {
			return node.end != nil && bytes.Equal(record, node.end) && empty&node.rivalled == 0
		}
		if m.field < fieldCount {
			raw.text[m.field], raw.numeric[m.field] = record[len(m.before):end], !m.quoted
			if end == len(m.before) {
				empty |= 1 << m.field
			}
		}
		node, record = m.next, record[end:]
	}
}

// memberOf returns the member that the rest of a record begins with, if any, and where its value ends.
func (n *shapeNode) memberOf(rest []byte) (m *shapeMember, end int) {
	for i := range n.members {
		m = &n.members[i]
		start := len(m.before)
		// One letter near the end of the key rules out most others cheaply. The shortest text, {"":, has four bytes.
		if len(rest) < start || rest[start-4] != m.before[start-4] || !bytes.Equal(rest[:start], m.before) {
			continue
		}
		if m.quoted {
			if length := bytes.IndexByte(rest[start:], '"'); length >= 0 {
				return m, start + length
			}
			continue
		}
		for end = start; end < len(rest) && rest[end]-'0' <= 9; {
			end++
		}
		if end > start {
			return m, end
		}
	}
	return nil, 0
}
