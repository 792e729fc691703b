package sheet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

const separators = ",;\t|"

var (
	errQuote    = errors.New("a quoted value is not closed, or has text after its closing quote")
	errCutShort = errors.New("the file ends in the middle of this row")
)

func openDelimited(in *bufio.Reader, options Options) (*File, error) {
	lines := &delimited{in: in}
	if options.OneColumn {
		return openList(lines, options)
	}
	candidates := separators
	for lines.line < maxTitleRows {
		text, err := lines.peek(0)
		if err != nil && !errors.Is(err, ErrTooLarge) {
			return nil, err
		}
		if len(text) == 0 {
			break
		}
		text = bytes.Clone(text)
		lines.skipLine()
		if declared, ok := bytes.CutPrefix(bytes.ToLower(bytes.TrimLeft(text, `"`)), []byte("sep=")); ok && len(declared) > 0 {
			candidates = string(declared[:1])
		}
		for _, lines.separator = range []byte(candidates) {
			cells, _ := lines.split(text)
			if h, err := matchHeader(cells, options); h != nil {
				return &File{Has: h.has(), Titles: h.titles, Unused: h.unused(), Rows: func(yield func(*Row, error) bool) { lines.each(h, yield) }}, err
			}
		}
	}
	return nil, errNoHeader(options)
}

// delimited reads CSV. encoding/csv would do, but for a stray quote: strict, it refuses the ="…" of
// spreadsheets, and lazy, it swallows the rows that follow. Here one bad quote costs one row.
type delimited struct {
	in        *bufio.Reader
	separator byte
	line      int // How many have been consumed.
	cells     [][]byte
}

func (d *delimited) each(h *header, yield func(*Row, error) bool) {
	for {
		text, cells, err := d.next()
		row := &Row{Line: d.line + 1, Err: err}
		switch {
		case errors.Is(err, errQuote), errors.Is(err, ErrTooLarge):
			d.skipLine()
		case err != nil:
			yield(nil, err)
			return
		case len(text) == 0:
			return
		default:
			d.line += bytes.Count(text, []byte("\n"))
			_, _ = d.in.Discard(len(text))
			row = h.mapRow(row.Line, cells)
			if row == nil || text[0] == '#' && len(cells) < len(h.titles) { // Or a comment.
				continue
			}
			if errors.Is(row.Err, errOtherHeader) {
				yield(nil, fmt.Errorf("line %d: %w", row.Line, row.Err))
				return
			}
			if text[len(text)-1] != '\n' && len(cells) < len(h.titles) {
				row.Err = errCutShort
			}
		}
		if !yield(row, nil) {
			return
		}
	}
}

// next returns the next row without consuming it. It spans lines where a quoted value does.
func (d *delimited) next() (text []byte, cells [][]byte, err error) {
	const maxLines = 100
	for range maxLines {
		longer, err := d.peek(len(text))
		if err != nil || len(longer) == 0 {
			return nil, nil, err
		}
		if len(longer) == len(text) {
			break
		}
		text = longer
		if cells, err = d.split(text); !errors.Is(err, io.ErrUnexpectedEOF) {
			return text, cells, err
		}
	}
	return nil, nil, errQuote
}

// peek returns the input up to the end of the line that goes on at from.
func (d *delimited) peek(from int) ([]byte, error) {
	for {
		text, _ := d.in.Peek(d.in.Buffered())
		end := bytes.IndexByte(text[from:], '\n')
		if end >= 0 {
			text = text[:from+end+1]
		}
		if len(text) > MaxRow {
			return text, ErrTooLarge
		}
		if end >= 0 {
			return text, nil
		}
		if text, err := d.in.Peek(len(text) + 1); errors.Is(err, io.EOF) {
			return text, nil
		} else if err != nil {
			return nil, err
		}
	}
}

func (d *delimited) skipLine() {
	d.line++
	for {
		if _, err := d.in.ReadSlice('\n'); !errors.Is(err, bufio.ErrBufferFull) {
			return
		}
	}
}

// split returns io.ErrUnexpectedEOF if text ends inside quotes.
func (d *delimited) split(text []byte) ([][]byte, error) {
	d.cells = d.cells[:0]
	text = bytes.TrimRight(text, "\r\n")
	for more := true; more; {
		var cell []byte
		if inner := bytes.TrimLeft(text, " "); len(inner) > 0 && inner[0] == '"' {
			end := closingQuote(inner)
			if end < 0 {
				return nil, io.ErrUnexpectedEOF
			}
			var after []byte
			after, text, more = bytes.Cut(inner[end+1:], []byte{d.separator})
			if len(bytes.TrimSpace(after)) > 0 {
				return nil, errQuote
			}
			cell = bytes.ReplaceAll(inner[1:end], []byte(`""`), []byte(`"`))
		} else {
			cell, text, more = bytes.Cut(text, []byte{d.separator})
		}
		d.cells = append(d.cells, cell)
	}
	return d.cells, nil
}

func closingQuote(quoted []byte) int {
	for i := 1; i < len(quoted); i++ {
		if quoted[i] == '"' {
			if i+1 == len(quoted) || quoted[i+1] != '"' {
				return i
			}
			i++
		}
	}
	return -1
}
