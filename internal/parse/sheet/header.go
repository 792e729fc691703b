package sheet

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Column is something to look for in a table's header. The first column of a list is the one that every
// table must have.
type Column struct {
	// Names are its name and then its synonyms. Case, spacing and punctuation do not count.
	Names []string
	// Title, if set, is the one title that it has in this file.
	Title string
	// IsDate says that a workbook may hold it as a count of days.
	IsDate bool
	// IsList says that JSON may have it as an array of strings, which are then joined by spaces.
	IsList bool
	// Optional is for the first column, and lets a table do without it. For another, it says that the first of several
	// matching titles is taken, and that it does not make a row a header.
	Optional bool
}

// maxTitleRows is how far down the header is looked for.
const maxTitleRows = 50

// Fold reduces a name to its letters and digits, in lower case.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// header maps a table's cells to the columns that were asked for.
type header struct {
	options Options
	titles  []string // As in the file.
	at      []int    // By column: its place in the file, or -1.
	row     Row
	warned  bool
}

// matchHeader returns nil if the cells are not a header.
func matchHeader(cells [][]byte, options Options) (*header, error) {
	if options.AnyHeader {
		return anyHeader(cells, options), nil
	}
	h := &header{options: options, at: slices.Repeat([]int{-1}, len(options.Columns))}
	var fault error
	found := 0
	for place, cell := range cells {
		title := string(clean(cell))
		h.titles = append(h.titles, title)
		column := columnOf(title, options.Columns)
		switch {
		case column < 0, h.at[column] >= 0 && options.Columns[column].Optional && column > 0:
		case h.at[column] >= 0:
			name := options.Columns[column].Names[0]
			fault = fmt.Errorf("both %q and %q could be the column %s: choose with --field %s=COLUMN", h.titles[h.at[column]], title, name, name)
		default:
			h.at[column] = place
			if column == 0 || !options.Columns[column].Optional {
				found++
			}
		}
	}
	if h.at[0] < 0 && !options.Columns[0].Optional || found < 2 && !options.OneColumn {
		return nil, nil
	}
	for column, c := range options.Columns {
		if c.Title != "" && h.at[column] < 0 {
			fault = fmt.Errorf("--field names a column %q, which the header does not have", c.Title)
		}
	}
	h.row.Cells = make([][]byte, len(h.at))
	return h, fault
}

// anyHeader returns a header with a column for each cell, or nil unless there are several and all are titles.
func anyHeader(cells [][]byte, options Options) *header {
	h := &header{options: options, row: Row{Cells: make([][]byte, len(cells))}}
	h.options.Columns = make([]Column, len(cells))
	for place, cell := range cells {
		h.titles = append(h.titles, string(clean(cell)))
		h.at = append(h.at, place)
	}
	if len(cells) < 2 || slices.Contains(h.titles[:2], "") || slices.ContainsFunc(cells, identifier.Match) {
		return nil
	}
	return h
}

// columnOf returns -1 for a title that is none of the columns.
func columnOf(title string, columns []Column) int {
	bare, _, _ := strings.Cut(title, "(")            // "IMEI (15 digits)"
	bare = bare[strings.LastIndexByte(bare, ':')+1:] // "radius:Calling-Station-Id"
	title, bare = Fold(title), Fold(bare)
	if i := slices.IndexFunc(columns, func(c Column) bool { return c.Title != "" && Fold(c.Title) == title }); i >= 0 {
		return i
	}
	return slices.IndexFunc(columns, func(c Column) bool {
		return c.Title == "" && slices.ContainsFunc(c.Names, func(name string) bool { return Fold(name) == title || Fold(name) == bare })
	})
}

func errNoHeader(options Options) error {
	if options.AnyHeader {
		return fmt.Errorf("no header in the first %d rows", maxTitleRows)
	}
	var names []string
	for _, c := range options.Columns[:min(5, len(options.Columns))] {
		names = append(names, c.Names[0])
	}
	return fmt.Errorf("no header in the first %d rows: one must name %s and at least one more column (%s, …); "+
		"--field NAME=COLUMN maps other names", maxTitleRows, names[0], strings.Join(names[1:], ", "))
}

func (h *header) has() (has []bool) {
	for _, place := range h.at {
		has = append(has, place >= 0)
	}
	return has
}

func (h *header) unused() (titles []string) {
	for place, title := range h.titles {
		if !slices.Contains(h.at, place) {
			titles = append(titles, title)
		}
	}
	return titles
}

var (
	footer     = regexp.MustCompile(`(?i)^(\(?[\d,. ]+ (rows?|records?|row\(s\))\b.*|no rows selected|(grand |sub)?totals?\b.*|(sum|count|rows|records)\b.*|(elapsed|completion time|time):.*|end of (report|file|data)\b.*|[-=+ ]{3,})$`)
	identifier = regexp.MustCompile(`\d{10}`)
)

// isFooter reports whether a row is a database's count of rows, a rule, or a row of totals.
func isFooter(cells [][]byte) bool {
	for _, cell := range cells {
		if text := clean(cell); len(text) > 0 {
			if len(text) > 5 && len(bytes.Trim(text, "+0123456789")) == 0 {
				return false // This spares most rows the pattern.
			}
			isTotal := bytes.Contains(bytes.ToLower(text), []byte("total"))
			return footer.Match(text) && (isTotal || !slices.ContainsFunc(cells, identifier.Match))
		}
	}
	return false
}

var (
	errWide        = errors.New("the row has more values than the header has columns: a value that holds the separator needs quotes")
	errOtherHeader = errors.New("a second header has its columns in another order: split the file there")
)

// mapRow returns the row of the cells, or nil if they are blank, a footer or the header again.
func (h *header) mapRow(line int, cells [][]byte) *Row {
	row := &h.row
	row.Line, row.Err = line, nil
	for len(cells) > 0 && len(clean(cells[len(cells)-1])) == 0 {
		cells = cells[:len(cells)-1]
	}
	if len(cells) == 0 || isFooter(cells) {
		return nil
	}
	if len(cells) > len(h.titles) {
		row.Err = errWide
	}
	for column, place := range h.at {
		row.Cells[column] = nil
		if place >= 0 && place < len(cells) {
			row.Cells[column] = clean(h.text(cells[place]))
		}
	}
	if number := row.Cells[0]; len(number) == 0 || number[len(number)-1] > '9' {
		if again, _ := matchHeader(cells, h.options); again != nil && slices.Equal(again.at, h.at) {
			return nil
		} else if again != nil {
			row.Err = errOtherHeader
		}
	}
	return row
}

func (h *header) text(cell []byte) []byte {
	if utf8.Valid(cell) {
		return cell
	}
	text, err := fromLegacy(cell)
	if err != nil {
		h.row.Err = err
	} else if !h.warned && h.options.Warn != nil {
		h.warned = true
		h.options.Warn(fmt.Sprintf("line %d is not UTF-8, so it is read as windows-1252; if that is wrong, set --encoding", h.row.Line))
	}
	return text
}

// clean strips padding, and what people put round a value to keep a spreadsheet from making it a number.
func clean(cell []byte) []byte {
	if n := len(cell); n == 0 || plain(cell[0]) && plain(cell[n-1]) {
		return cell
	}
	cell = bytes.TrimFunc(cell, invisible)
	switch n := len(cell); {
	case n >= 3 && cell[0] == '=' && cell[1] == '"' && cell[n-1] == '"':
		cell = cell[2 : n-1]
	case n >= 2 && cell[0] == '\'' && cell[n-1] == '\'':
		cell = cell[1 : n-1]
	case n >= 1 && cell[0] == '\'':
		cell = cell[1:]
	}
	return bytes.TrimFunc(cell, invisible)
}

func plain(b byte) bool { return b > '\'' && b < utf8.RuneSelf && b != '=' }

func invisible(r rune) bool { return unicode.IsSpace(r) || unicode.In(r, unicode.Cf, unicode.Cc) }
