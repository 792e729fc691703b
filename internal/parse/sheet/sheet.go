// Package sheet streams the rows of a file as people save it: CSV and its kin, JSON, JSON Lines, xlsx, Avro or a RADIUS detail file,
//
// gzipped or not, in any usual encoding. The content says which it is; the name plays no part.
//
// A row that cannot be read is reported by its line and costs no other row.
package sheet

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"

	"github.com/valyala/fastjson"

	"swapd/internal/parse/schema"
)

// MaxRow is the most bytes in one row or JSON record.
const MaxRow = 1 << 20

// ErrTooLarge is the error of a row over MaxRow.
var ErrTooLarge = errors.New("the record is over the limit of 1 MiB")

// Row is one row of a table, or one JSON record. It is good until the next.
type Row struct {
	Line int
	// Item counts from 1 within a JSON array, and is 0 elsewhere.
	Item int
	// Cells holds a table's values in the order of Options.Columns, trimmed and without text guards.
	Cells [][]byte
	JSON  []byte
	// Err says why this row cannot be read.
	Err error
}

// Place returns where the row is, for messages.
func (r *Row) Place() string {
	if r.Item > 0 {
		return fmt.Sprintf("line %d, record %d", r.Line, r.Item)
	}
	return fmt.Sprintf("line %d", r.Line)
}

// AsJSON returns the row as JSON. A table must have been opened with AnyHeader, and have these titles.
func (r *Row) AsJSON(titles []string) []byte {
	if len(titles) == 0 {
		return r.JSON
	}
	var arena fastjson.Arena
	object := arena.NewObject()
	for i, cell := range r.Cells {
		object.Set(titles[i], arena.NewStringBytes(cell))
	}
	return object.MarshalTo(nil)
}

// Options say what to look for in a file.
type Options struct {
	Columns []Column
	// AnyHeader, in place of Columns, takes the first row of several titles for the header, and gives rows all cells.
	AnyHeader bool
	// OneColumn is for a list of phone numbers, which needs no other column and no header.
	OneColumn bool
	// Encoding names the file's character encoding. If empty it is detected.
	Encoding string
	// Warn is told, once, of an assumption that the user may want to overrule.
	Warn func(string)
	// Ignored, if set, is told by Table of each title or key that is none of the columns.
	Ignored func(string)
}

// File is an open file of any kind.
type File struct {
	// IsJSON says that rows have JSON and no Cells.
	IsJSON bool
	// IsWorkbook says that cells may have been numbers, which have no leading zeros.
	IsWorkbook bool
	// Has says, for each of the columns, whether the table has it.
	Has []bool
	// Titles are those of the header, and Unused those of them that are none of the columns.
	Titles, Unused []string
	// Rows yields the rows, and ends with an error if the rest of the file cannot be read. It must be
	// ranged over once, to release the file.
	Rows iter.Seq2[*Row, error]
}

// Open reads a file up to its header.
func Open(r io.Reader, options Options) (*File, error) {
	in := buffered(r)
	if startsWith(in, "\x1f\x8b") {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("gzip: %w", err)
		}
		in = buffered(unzipped)
	}
	switch {
	case startsWith(in, schema.ContainerMark):
		return &File{IsJSON: true, Rows: containerRows(in)}, nil
	case startsWith(in, "PK\x03\x04"):
		return openWorkbook(in, options)
	case startsWith(in, "\xd0\xcf\x11\xe0"):
		return nil, errors.New("this is an old .xls or a password-protected workbook: save it as .xlsx or CSV")
	}
	skipFrame(in)
	in, err := decoded(in, options.Encoding)
	if err != nil {
		return nil, err
	}
	start := bytes.TrimSpace(sample(in))
	switch {
	case len(start) == 0:
		if _, err := in.Peek(sampleSize); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		return nil, errors.New("the file is empty")
	case detailStart.Match(start):
		return &File{IsJSON: true, Rows: detailRecords(in)}, nil
	case looksLikeJSON(start):
		return &File{IsJSON: true, Rows: JSONRecords(in)}, nil
	}
	return openDelimited(in, options)
}

func looksLikeJSON(start []byte) bool {
	rest := bytes.TrimLeft(start[len(comments.Find(start)):], "[ \t\r\n")
	return len(rest) == 0 || rest[0] == '{' || rest[0] == ']'
}

// comments before JSON do not hide what it is. They are then rejected as records, each by its line.
var comments = regexp.MustCompile("^((#|//|```).*\n)*")

// sampleSize is how much of a file's start is looked at to tell its kind and find its header.
const sampleSize = 64 << 10

func buffered(r io.Reader) *bufio.Reader {
	return bufio.NewReaderSize(&stickyErrorReader{r: r}, 2*MaxRow)
}

// stickyErrorReader repeats a reader's error, which bufio reports only once. Otherwise a look ahead could swallow
// it, and a file that was cut short would pass for whole.
type stickyErrorReader struct {
	r   io.Reader
	err error
}

func (s *stickyErrorReader) Read(p []byte) (n int, _ error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// sample leaves an error for the next read to find.
func sample(in *bufio.Reader) []byte {
	start, _ := in.Peek(sampleSize)
	return start
}

func startsWith(in *bufio.Reader, mark string) bool { return bytes.HasPrefix(sample(in), []byte(mark)) }
