package sheet

import (
	"bufio"
	"errors"
	"io"
	"iter"
	"regexp"
)

var errOpenArray = errors.New("the array is not closed: the input may be cut short")

// JSONRecords yields the records of JSON text: one value, the elements of an array, or one to a line. It
// only finds where each ends, so that a broken one does not take its neighbours with it; the caller parses.
func JSONRecords(r io.Reader) iter.Seq2[*Row, error] {
	return func(yield func(*Row, error) bool) {
		s := splitter{in: bufio.NewReader(r), line: 1}
		for {
			row, err := s.next()
			switch {
			case row != nil:
				if !yield(row, nil) {
					return
				}
			case !errors.Is(err, io.EOF):
				yield(nil, err)
				return
			default:
				if s.inArray {
					yield(&Row{Line: s.line, Item: s.items + 1, Err: errOpenArray}, nil)
				}
				return
			}
		}
	}
}

type splitter struct {
	in      *bufio.Reader
	line    int
	inArray bool
	// items counts the elements of the input's first array. Later arrays are lines of JSON Lines.
	items, arrays int
	row           Row
}

func (s *splitter) next() (*Row, error) {
	for {
		c, err := s.in.ReadByte()
		switch {
		case err != nil:
			return nil, err
		case c == '\n':
			s.line++
		case c <= ' ', c == ',', c == 0xef, c == 0xbb, c == 0xbf: // The last three are a byte-order mark.
		case c == '[' && !s.inArray && !s.startsAttributeList():
			s.inArray = true
			s.arrays++
		case c == ']' && s.inArray:
			s.inArray = false
		default:
			s.row = Row{Line: s.line, JSON: s.row.JSON[:0]}
			if s.inArray && s.arrays == 1 {
				s.items++
				s.row.Item = s.items
			}
			if err := s.record(c); err != nil && !errors.Is(err, io.EOF) {
				return nil, err
			}
			return &s.row, nil
		}
	}
}

// record reads from its first byte, c, to the bracket that closes the record. A broken one ends with its line.
func (s *splitter) record(c byte) (err error) {
	bracketed := c == '{' || c == '['
	var depth int
	var inString, escaped bool
	var last byte // Outside strings, and not white space.
	for ; err == nil; c, err = s.in.ReadByte() {
		switch {
		case c == '\n':
			s.line++
			if !bracketed || inString || s.recordFollows(last) {
				return nil
			}
		case inString:
			inString = escaped || c != '"'
			escaped = !escaped && c == '\\'
		case !bracketed && s.inArray && (c == ',' || c == ']'):
			return s.in.UnreadByte()
		case c > ' ':
			last, inString = c, c == '"'
			switch c {
			case '{', '[':
				depth++
			case '}', ']':
				depth--
			}
		}
		if len(s.row.JSON) < MaxRow {
			s.row.JSON = append(s.row.JSON, c)
		} else {
			s.row.Err = ErrTooLarge
		}
		if bracketed && depth == 0 {
			return nil
		}
	}
	return err
}

// attributeList matches what follows the bracket of FreeRADIUS's array of attributes.
var attributeList = regexp.MustCompile(`^\s*\{\s*"name"\s*:\s*"[^"]*"\s*,\s*"(type|value)"`)

// startsAttributeList reports whether the array that has just been opened is one record, not a list of them.
func (s *splitter) startsAttributeList() bool {
	next, _ := s.in.Peek(160)
	return attributeList.Match(next)
}

// recordFollows reports whether the next line starts a record of its own: an object with its first key on
// the same line, at the margin, where one that is pretty-printed would have indented it.
func (s *splitter) recordFollows(last byte) bool {
	next, _ := s.in.Peek(2)
	return len(next) == 2 && next[0] == '{' && next[1] == '"' && last != '['
}
