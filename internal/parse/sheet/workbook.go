package sheet

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/xuri/excelize/v2"
)

// A workbook is a zip archive, which cannot be streamed, so it is held in memory as it is on disk. Large
// worksheets are unpacked to temporary files.
const (
	maxWorkbook = 256 << 20
	maxUnpacked = 4 << 30
)

func openWorkbook(r io.Reader, options Options) (*File, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxWorkbook+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxWorkbook {
		return nil, fmt.Errorf("the workbook is over the limit of %d MiB: save it as CSV", maxWorkbook>>20)
	}
	book, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{RawCellValue: true, UnzipSizeLimit: maxUnpacked})
	if err != nil {
		return nil, fmt.Errorf("a zip archive, but not an xlsx workbook that can be read: %w", err)
	}
	w := &workbook{book: book, options: options, sheetsLeft: book.GetSheetList()}
	if properties, err := book.GetWorkbookProps(); err == nil && properties.Date1904 != nil {
		w.from1904 = *properties.Date1904
	}
	if err := w.nextSheet(); err != nil || w.header == nil {
		w.close()
		if err == nil {
			err = errNoHeader(options)
		}
		return nil, err
	}
	return &File{IsWorkbook: true, Has: w.header.has(), Titles: w.header.titles, Unused: w.header.unused(), Rows: w.each}, nil
}

// workbook reads every worksheet that has a header, since long exports run over several.
type workbook struct {
	book       *excelize.File
	options    Options
	from1904   bool
	sheetsLeft []string

	rows   *excelize.Rows
	header *header
	line   int
}

func (w *workbook) close() {
	if w.rows != nil {
		_ = w.rows.Close()
	}
	_ = w.book.Close()
}

// nextSheet leaves header nil if there is none.
func (w *workbook) nextSheet() (err error) {
	for w.header = nil; len(w.sheetsLeft) > 0 && w.header == nil; w.sheetsLeft = w.sheetsLeft[1:] {
		if w.rows != nil {
			_ = w.rows.Close()
		}
		if w.rows, err = w.book.Rows(w.sheetsLeft[0]); err != nil {
			return err
		}
		for w.line = 0; w.header == nil && w.line < maxTitleRows && w.rows.Next(); {
			cells, err := w.cells()
			if err != nil {
				return err
			}
			if w.header, err = matchHeader(cells, w.options); err != nil {
				return err
			}
		}
		if w.header == nil && w.line > 0 && w.options.Warn != nil {
			w.options.Warn(fmt.Sprintf("worksheet %q has no header and is skipped", w.sheetsLeft[0]))
		}
	}
	return nil
}

func (w *workbook) cells() (cells [][]byte, err error) {
	w.line++
	texts, err := w.rows.Columns(excelize.Options{RawCellValue: true})
	for _, text := range texts {
		cells = append(cells, []byte(text))
	}
	return cells, err
}

func (w *workbook) each(yield func(*Row, error) bool) {
	defer w.close()
	for w.header != nil {
		for w.rows.Next() {
			cells, err := w.cells()
			if err != nil {
				yield(nil, err)
				return
			}
			// Cells cannot slip sideways in a workbook, so a note beside the table does no harm.
			row := w.header.mapRow(w.line, cells[:min(len(cells), len(w.header.titles))])
			if row == nil {
				continue
			}
			if errors.Is(row.Err, errOtherHeader) {
				yield(nil, fmt.Errorf("line %d: %w", row.Line, row.Err))
				return
			}
			for column, cell := range row.Cells {
				row.Cells[column] = w.formatNumber(cell, w.header.options.Columns[column].IsDate)
			}
			if !yield(row, nil) {
				return
			}
		}
		if err := errors.Join(w.rows.Error(), w.nextSheet()); err != nil {
			yield(nil, err)
			return
		}
	}
}

// formatNumber writes a stored number as a person sees it.
func (w *workbook) formatNumber(cell []byte, isDate bool) []byte {
	const lastDay = 110000 // In 2201, and far below any Unix time.
	value, err := strconv.ParseFloat(string(cell), 64)
	switch {
	case err != nil || value < 0 || math.IsNaN(value):
	case isDate && value < lastDay:
		day, fraction := math.Modf(value)
		clock := time.Duration(fraction * float64(24*time.Hour)).Round(time.Millisecond)
		if day == 0 {
			return time.Time{}.Add(clock).AppendFormat(nil, "15:04:05.000")
		}
		if date, err := excelize.ExcelDateToTime(day, w.from1904); err == nil && clock == 0 {
			return date.AppendFormat(nil, time.DateOnly)
		} else if err == nil {
			return date.Add(clock).AppendFormat(nil, "2006-01-02 15:04:05.000")
		}
	case bytes.ContainsAny(cell, "eE") && value < 1e16 && (len(cell) > len("3.50000E+14") || !bytes.Contains(cell, []byte("+"))):
		// Some programs store every large number this way. A short one with a + is text that was rounded for show.
		return strconv.AppendFloat(nil, value, 'f', -1, 64)
	}
	return cell
}
