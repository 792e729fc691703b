package decode

import (
	"bytes"
	"regexp"

	"swapd/internal/parse/sheet"
)

// shape is a template for flat JSON records: the literal text between their values. A source writes nearly all of
// its records alike, and matching the template of an earlier record is four times as fast as parsing.
type shape struct {
	members []shapeMember
	end     []byte
	// rivalled marks the fields that another key resembles. A record in which one is empty needs the parser.
	rivalled [fieldCount]bool
}

type shapeMember struct {
	before []byte // From the end of the previous value.
	quoted bool
	field  field // fieldCount for a key that is ignored.
}

// relearnAfter is how many records may miss the shape before it is learned anew. Learning is slow, so a
// source with many shapes, or none, must not do it often.
const relearnAfter = 1000

var (
	flatMember = regexp.MustCompile(`^"?[ \t\r\n]*[{,][ \t\r\n]*"([^"\\]*)"[ \t\r\n]*:[ \t\r\n]*(?:"([^"\\]*)|(\d+))`)
	flatEnd    = regexp.MustCompile(`^"?[ \t\r\n]*}[ \t\r\n]*$`)
)

// learnShape takes a record that is known to be valid JSON, and returns nil if it is not flat.
func learnShape(record []byte) *shape {
	s, rest := &shape{}, bytes.Clone(record)
	var seen, resembled [fieldCount + 1]bool
	for m := flatMember.FindSubmatchIndex(rest); m != nil; m = flatMember.FindSubmatchIndex(rest) {
		key := string(rest[m[2]:m[3]])
		info := describeKey(key)
		f := info.field
		if f < fieldCount && seen[f] || info.fallback || key == "specversion" || key == "payload" || key == "op" {
			return nil
		}
		resembled[info.resembles] = true
		s.members = append(s.members, shapeMember{rest[:max(m[4], m[6])], m[4] >= 0, f})
		seen[f], rest = true, rest[m[1]:]
	}
	for f := range fieldCount {
		if resembled[f] && !seen[f] {
			return nil // Each such record must be looked at, to tell whether a field is being dropped.
		}
		s.rivalled[f] = resembled[f]
	}
	s.end = rest
	if !flatEnd.Match(rest) {
		return nil
	}
	return s
}

// match reports whether a record fits the template, and if so copies its values into raw.
func (s *shape) match(raw *rawAttach, record []byte) bool {
	if s == nil || len(record) > sheet.MaxRow || bytes.IndexByte(record, '\\') >= 0 {
		return false
	}
	for i := range s.members {
		m := &s.members[i]
		if !bytes.HasPrefix(record, m.before) {
			return false
		}
		record = record[len(m.before):]
		var end int
		if m.quoted {
			end = bytes.IndexByte(record, '"')
		} else if end = len(record) - len(bytes.TrimLeft(record, "0123456789")); end == 0 {
			return false
		}
		if end < 0 {
			return false
		}
		if m.field < fieldCount {
			if end == 0 && s.rivalled[m.field] {
				return false
			}
			raw.text[m.field] = record[:end]
			raw.numeric[m.field] = !m.quoted
		}
		record = record[end:]
	}
	return bytes.Equal(record, s.end)
}
