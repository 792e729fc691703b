package sheet

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"unicode/utf8"

	"github.com/valyala/fastjson"
)

// loadBatch is how many records Load hands on at a time.
const loadBatch = 2000

var (
	errNotFlat   = errors.New("the record must be a JSON object whose values are strings, numbers or booleans")
	errEmptyList = errors.New("a list is empty: leave it out instead")
)

// Table returns a file's rows with Cells, whatever its kind: JSON keys are matched as column titles are.
func Table(r io.Reader, options Options) (iter.Seq2[*Row, error], error) {
	file, err := Open(r, options)
	if err != nil {
		return nil, err
	}
	if file.IsJSON {
		return flatten(file.Rows, options.Columns, options.Ignored), nil
	}
	for _, title := range file.Unused {
		if options.Ignored != nil && title != "" {
			options.Ignored(title)
		}
	}
	return file.Rows, nil
}

// Flatten gives Cells to rows of JSON.
func Flatten(rows iter.Seq2[*Row, error], columns []Column) iter.Seq2[*Row, error] {
	return flatten(rows, columns, nil)
}

func flatten(rows iter.Seq2[*Row, error], columns []Column, ignored func(string)) iter.Seq2[*Row, error] {
	return func(yield func(*Row, error) bool) {
		var parser fastjson.Parser
		known := map[string]int{}
		columnFor := func(key []byte) int {
			column, ok := known[string(key)]
			if ok {
				return column
			}
			if column = columnOf(string(key), columns); len(known) < 1000 {
				known[string(key)] = column
				if column < 0 && ignored != nil {
					ignored(string(key))
				}
			}
			return column
		}
		for row, err := range rows {
			if err == nil && row.Err == nil {
				row.Cells = make([][]byte, len(columns))
				value, _ := parser.ParseBytes(row.JSON)
				if value.GetObject() == nil {
					row.Err = errNotFlat
				}
				value.GetObject().Visit(func(key []byte, v *fastjson.Value) {
					if column := columnFor(key); column >= 0 {
						row.setCell(column, v, columns[column].IsList)
					}
				})
			}
			if !yield(row, err) {
				return
			}
		}
	}
}

func (row *Row) setCell(column int, v *fastjson.Value, isList bool) {
	if isList && v.Type() == fastjson.TypeArray {
		for _, item := range v.GetArray() {
			row.Cells[column] = append(append(row.Cells[column], item.GetStringBytes()...), ' ')
			if item.Type() != fastjson.TypeString || !utf8.Valid(item.GetStringBytes()) {
				row.Err = errNotFlat
			}
		}
		if len(v.GetArray()) == 0 {
			row.Err = errEmptyList
		}
		return
	}
	switch v.Type() {
	case fastjson.TypeString:
		row.Cells[column] = bytes.TrimSpace(v.GetStringBytes())
	case fastjson.TypeObject, fastjson.TypeArray:
		row.Err = errNotFlat
	case fastjson.TypeNull:
	default:
		row.Cells[column] = v.MarshalTo(nil)
	}
	if !utf8.Valid(row.Cells[column]) {
		row.Err = errEncoding
	}
}

// Load parses rows and writes the good ones in batches. It returns how many were written.
func Load[R any](rows iter.Seq2[*Row, error], parse func(cells [][]byte) (R, error), write func([]R) error, reject func(*Row, string)) (written int, err error) {
	var batch []R
	flush := func() error {
		if len(batch) == 0 {
			return nil
		}
		if err := write(batch); err != nil {
			return err
		}
		written, batch = written+len(batch), nil
		return nil
	}
	for row, err := range rows {
		if err != nil {
			err = errors.Join(err, flush())
			return written, err
		}
		var record R
		if row.Err == nil {
			record, row.Err = parse(row.Cells)
		}
		if row.Err != nil {
			reject(row, row.Err.Error())
		} else if batch = append(batch, record); len(batch) == loadBatch {
			if err := flush(); err != nil {
				return written, err
			}
		}
	}
	err = flush()
	return written, err
}
