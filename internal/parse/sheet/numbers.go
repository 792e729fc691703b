package sheet

import (
	"bytes"
	"errors"
	"iter"
	"regexp"
	"slices"
)

// Numbers returns the rows of a list of phone numbers, each with one cell. The list is a table with a column of them, or has
// no header at all.
func Numbers(file []byte) (iter.Seq2[*Row, error], error) {
	return Table(bytes.NewReader(file), Options{Columns: []Column{PhoneColumn}, OneColumn: true})
}

var (
	errNumberColumn = errors.New("it is not clear which column has the phone numbers: give the file a header that names phoneNumber")
	errNotHeader    = errors.New("the row is neither a phone number nor a header that names phoneNumber")

	spacedNumber = regexp.MustCompile(`\d([ ().-]*\d){6}`)
)

// headerless returns a header for a list that starts with these cells, or nil if none of them is like a phone number.
func headerless(cells [][]byte, options Options) (*header, error) {
	var candidates, international []int
	for place, cell := range cells {
		if text := clean(cell); spacedNumber.Match(text) {
			candidates = append(candidates, place)
			if text[0] == '+' {
				international = append(international, place)
			}
		}
	}
	if len(international) > 0 {
		candidates = international
	}
	switch len(candidates) {
	case 0:
		return nil, nil
	case 1:
		return &header{options: options, at: candidates, titles: make([]string, len(cells)), row: Row{Cells: make([][]byte, 1)}}, nil
	}
	return nil, errNumberColumn
}

// openList is openDelimited for Options.OneColumn. A row above the first number that is no header is reported, since it may
// have been meant as a number.
func openList(lines *delimited, options Options) (*File, error) {
	var above []*Row
	for lines.line < maxTitleRows {
		text, err := lines.peek(0)
		if err != nil {
			return nil, err
		}
		if len(text) == 0 {
			break
		}
		text = bytes.Clone(text)
		if declared, ok := bytes.CutPrefix(bytes.ToLower(bytes.TrimLeft(text, `"`)), []byte("sep=")); ok && len(declared) > 0 {
			lines.skipLine()
			continue
		}
		lines.separator = slices.MaxFunc([]byte(separators), func(a, b byte) int { return bytes.Count(text, []byte{a}) - bytes.Count(text, []byte{b}) })
		cells, _ := lines.split(text)
		h, err := matchHeader(cells, options)
		if h != nil {
			lines.skipLine()
			above = nil // They are the table's title.
		} else if h, err = headerless(cells, options); h == nil && err == nil {
			lines.skipLine()
			if text = clean(text); len(text) > 0 {
				above = append(above, &Row{Line: lines.line, Cells: [][]byte{text}, Err: errNotHeader})
			}
			continue
		}
		return &File{Rows: func(yield func(*Row, error) bool) {
			if !slices.ContainsFunc(above, func(row *Row) bool { return !yield(row, nil) }) {
				lines.each(h, yield)
			}
		}}, err
	}
	return nil, errors.New("there is no phone number in the first 50 rows")
}
