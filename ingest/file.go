package ingest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

// fileBatch is how many attaches are handed on at a time.
const fileBatch = 20000

// FileReader reads files of attaches.
type FileReader struct {
	Dialect Dialect
	// Baseline marks the attaches as associations whose start is unknown. Rows without a time then get AsOf,
	// or the present.
	Baseline bool
	AsOf     ident.Millis
	// TrustDigits turns off the search for digits that a table has lost.
	TrustDigits bool
	Encoding    string

	// Write is given the attaches in batches, which it must not keep.
	Write func([]ident.Attach) error
	// Reject is told of each row that is left out, and Warn of assumptions.
	Reject func(row *sheet.Row, reason string)
	Warn   func(string)
	Tally  Tally

	warnedOfDates bool
}

// Beside the four fields, a table may have these columns.
const (
	secondIMEI = int(fieldCount) + iota
	separateDate
)

// columns are more generous than JSON keys: a title is the name of a column, where a key such as
// "number" or "device" could be anything.
func (r *FileReader) columns() []sheet.Column {
	columns := []sheet.Column{
		msisdn:       {Names: slices.Concat(synonyms[msisdn], sheet.PhoneColumn.Names)},
		imei:         {Names: slices.DeleteFunc(slices.Clone(synonyms[imei]), func(name string) bool { return name == "imeisv" })},
		imsi:         {Names: synonyms[imsi]},
		timestamp:    {Names: slices.Concat(synonyms[timestamp], []string{"firstSeen", "lastSeen", "seen", "changedAt", "since"}), IsDate: true},
		secondIMEI:   {Names: []string{"imeisv"}},
		separateDate: {Names: []string{"date", "eventDate", "attachDate", "day"}, IsDate: true},
	}
	for f, title := range r.Dialect.paths {
		columns[f].Title = title
	}
	return columns
}

// Read streams one file. An error means that the rest of it was not read; rows before may have been written.
func (r *FileReader) Read(in io.Reader) error {
	file, err := sheet.Open(in, sheet.Options{Columns: r.columns(), Encoding: r.Encoding, Warn: r.Warn})
	if err != nil {
		return err
	}
	received := receipt{latest: ident.Now()}
	if r.Baseline {
		received.stamp = cmp.Or(r.AsOf, received.latest)
	}
	rows, decoder, zeros := file.Rows, jsonDecoder{dialect: r.Dialect}, zeroWatch{numeric: file.IsWorkbook, countryCode: r.Dialect.CountryCode}
	if !file.IsJSON {
		rows = lookAhead(rows, zeros.learn)
	}

	var b batch
	var bad rejections
	for row, err := range rows {
		if err = cmp.Or(err, r.checkColumns(file)); err != nil {
			return errors.Join(err, r.flush(&b, &bad))
		}
		if file.IsJSON || row.Err != nil {
			decoder.decodeRow(&b, row, received)
		} else {
			r.addRow(&b, row, &zeros, received)
		}
		for _, p := range b.problems {
			r.Reject(row, p.text)
		}
		bad.take(&b, Reject{})
		if len(b.attaches) >= fileBatch {
			if err := r.flush(&b, &bad); err != nil {
				return err
			}
			received.latest = ident.Now()
		}
	}
	return r.flush(&b, &bad)
}

func (r *FileReader) checkColumns(file *sheet.File) error {
	switch {
	case file.IsJSON:
	case !file.Has[imei] && !file.Has[secondIMEI] && !file.Has[imsi]:
		return errors.New("the file has no imei column and no imsi column: --field imei=COLUMN maps another name")
	case !file.Has[timestamp] && !file.Has[separateDate] && !r.Baseline:
		return errors.New("the file has no time column: name it with --field time=COLUMN, " +
			"or use --baseline if the file lists current phones without saying since when")
	}
	return nil
}

func (r *FileReader) addRow(b *batch, row *sheet.Row, zeros *zeroWatch, received receipt) {
	for i, cell := range row.Cells {
		if isNull(cell) {
			row.Cells[i] = nil
		}
	}
	raw := rawAttach{text: [fieldCount][]byte(row.Cells)}
	imeiColumn := int(imei)
	if len(raw.text[imei]) == 0 {
		raw.text[imei], imeiColumn = row.Cells[secondIMEI], secondIMEI
	}
	switch date, clock := row.Cells[separateDate], raw.text[timestamp]; {
	case len(clock) == 0:
		if len(date) > 0 && len(date) <= len("2006-01-02") && !r.Baseline && !r.warnedOfDates && r.Warn != nil {
			r.warnedOfDates = true
			r.Warn(fmt.Sprintf("line %d has a date without a time of day, so it is dated at midnight; --field time=COLUMN names a column that has one", row.Line))
		}
		raw.text[timestamp] = date
	case len(date) > 0 && bytes.IndexByte(clock[:min(3, len(clock))], ':') > 0:
		raw.text[timestamp] = slices.Concat(date, []byte(" "), clock)
	}
	if !r.TrustDigits && r.Dialect.tbcd == [fieldCount]bool{} {
		if p := zeros.check(&raw, imeiColumn); p != nil {
			b.problems = append(b.problems, p)
			return
		}
	}
	b.add(&r.Dialect, &raw, received)
}

// isNull knows how databases and data tools write a missing value.
func isNull(cell []byte) bool {
	if len(cell) > 4 {
		return false
	}
	return slices.Contains([]string{"null", `\n`, "na", "n/a", "#n/a", "nan", "none", "-"}, string(bytes.ToLower(cell)))
}

func (r *FileReader) flush(b *batch, bad *rejections) error {
	origin := ident.Dated
	if r.Baseline {
		origin = ident.Baseline
	}
	for i := range b.attaches {
		b.attaches[i].Origin = origin
	}
	if len(b.attaches) > 0 {
		if err := r.Write(b.attaches); err != nil {
			return err
		}
	}
	r.Tally.add(b, bad)
	*b, *bad = batch{attaches: b.attaches[:0]}, rejections{}
	return nil
}
