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

var errNotFlat = errors.New("the record must be a JSON object whose values are strings, numbers or booleans")

// Table returns a file's rows with Cells, whatever its kind: JSON keys are matched as column titles are.
func Table(r io.Reader, options Options) (iter.Seq2[*Row, error], error) {
	file, err := Open(r, options)
	if err != nil {
		return nil, err
	}
	if file.IsJSON {
		return Flatten(file.Rows, options.Columns), nil
	}
	return file.Rows, nil
}

// Flatten gives Cells to rows of JSON.
func Flatten(rows iter.Seq2[*Row, error], columns []Column) iter.Seq2[*Row, error] {
	return func(yield func(*Row, error) bool) {
		var parser fastjson.Parser
		known := map[string]int{}
		for row, err := range rows {
			if err == nil && row.Err == nil {
				row.Cells = make([][]byte, len(columns))
				value, _ := parser.ParseBytes(row.JSON)
				if value.GetObject() == nil {
					row.Err = errNotFlat
				}
				value.GetObject().Visit(func(key []byte, v *fastjson.Value) {
					column, ok := known[string(key)]
					if !ok {
						column = columnOf(string(key), columns)
						if len(known) < 1000 {
							known[string(key)] = column
						}
					}
					if column >= 0 {
						row.setCell(column, v)
					}
				})
			}
			if !yield(row, err) {
				return
			}
		}
	}
}

func (row *Row) setCell(column int, v *fastjson.Value) {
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
