package decode

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

// FileOptions says how to read a file.
type FileOptions struct {
	// Baseline says that rows need no time.
	Baseline bool
	// TrustDigits turns off the search for digits that a spreadsheet has lost.
	TrustDigits bool
	Encoding    string
	// Warn, which may be nil, is told of assumptions that the user may want to overrule.
	Warn func(string)
}

// File decodes the rows of one file, which is either a table or JSON.
type File struct {
	options FileOptions
	file    *sheet.File
	decoder Decoder
	digits  digitChecker

	warnedOfDates bool
}

// OpenFile reads a file up to its header.
func OpenFile(in io.Reader, dialect Dialect, options FileOptions) (*File, error) {
	f := &File{options: options, decoder: Decoder{Dialect: dialect}}
	file, err := sheet.Open(in, sheet.Options{Columns: f.columns(), Encoding: options.Encoding, Warn: options.Warn})
	if err != nil {
		return nil, err
	}
	f.file = file
	f.digits = digitChecker{numeric: file.IsWorkbook, countryCode: dialect.CountryCode}
	if options.Warn != nil {
		f.warnOfHeader()
	}
	return f, nil
}

func (f *File) warnOfHeader() {
	file := f.file
	if !f.options.Baseline && slices.ContainsFunc(file.Titles, func(title string) bool { return sheet.Fold(title) == "lastseen" }) {
		f.options.Warn(`"last seen" is not when a pairing began, so each line will seem to have swapped then: use --baseline for such an export`)
	}
	for _, title := range file.Unused {
		missing := describeKey(title).resembles
		if (missing == imei && !file.Has[secondIMEI] || missing == imsi) && !file.Has[missing] {
			f.options.Warn(fmt.Sprintf("the column %s is ignored: if it is the %s, map it with --field %[2]s=COLUMN", safeKey(title), fieldNames[missing]))
		}
	}
}

// Unmatched returns an error if a mapping has matched no record of a JSON file.
func (f *File) Unmatched() error {
	if !f.file.IsJSON {
		return nil
	}
	return f.decoder.Unmatched()
}

// Rows yields the file's rows. It must be ranged over once, which releases the file.
func (f *File) Rows() iter.Seq2[*sheet.Row, error] {
	if f.file.IsJSON {
		return f.file.Rows
	}
	return lookAhead(f.file.Rows, f.digits.learn)
}

// Decode adds one row to the batch.
func (f *File) Decode(b *Batch, row *sheet.Row, arrival Arrival) {
	if f.file.IsJSON || row.Err != nil {
		f.decoder.DecodeRow(b, row, arrival)
	} else {
		f.addRow(b, row, arrival)
	}
}

// Beside the fields of a record, a table may have these columns.
const (
	secondIMEI = int(fieldCount) + iota
	separateDate
	otherTime
	reportType
	reachability
	registration
	simState
)

// columns returns what to look for in a header. It accepts more names than JSON keys do: a column titled "number"
// is surely the phone number, while a key of that name could be anything.
func (f *File) columns() []sheet.Column {
	columns := []sheet.Column{
		msisdn:       {Names: slices.Concat(synonyms[msisdn], sheet.PhoneColumn.Names), Optional: len(f.decoder.Dialect.Networks) > 0},
		imei:         {Names: slices.DeleteFunc(slices.Clone(synonyms[imei]), func(name string) bool { return name == "imeisv" })},
		imsi:         {Names: synonyms[imsi]},
		timestamp:    {Names: slices.Concat(synonyms[timestamp], []string{"firstSeen", "lastSeen", "seen", "since"}), IsDate: true},
		probe:        {Names: synonyms[probe], Optional: true},
		status:       {Names: slices.Concat(synonyms[status], []string{"statusType"}), Optional: true},
		event:        {Names: synonyms[event], Optional: true},
		otherTime:    {Names: otherTimes, IsDate: true, Optional: true},
		reportType:   {Names: []string{"type", "reportType"}, Optional: true},
		reachability: {Names: []string{"reachability"}, Optional: true},
		registration: {Names: []string{"rmState"}, Optional: true},
		simState:     {Names: []string{"status", "state", "simStatus", "simState", "op", "operation"}, Optional: true},
		secondIMEI:   {Names: []string{"imeisv"}},
		separateDate: {Names: []string{"date", "eventDate", "attachDate", "day"}, IsDate: true},
	}
	for i, title := range f.decoder.Dialect.paths {
		columns[i].Title = title
	}
	return columns
}

// CheckColumns returns an error if a table lacks a column that every row needs.
func (f *File) CheckColumns() error {
	file := f.file
	switch {
	case file.IsJSON:
	case !file.Has[imei] && !file.Has[secondIMEI] && !file.Has[imsi] && (!f.decoder.Dialect.IsProvisioning() || !file.Has[event]):
		return errors.New("the file has no imei column and no imsi column: --field imei=COLUMN maps another name")
	case !file.Has[timestamp] && !file.Has[separateDate] && !file.Has[otherTime] && !f.options.Baseline:
		return errors.New("the file has no time column: name it with --field time=COLUMN, " +
			"or use --baseline if the file lists current phones without saying since when")
	}
	return nil
}

func (f *File) addRow(b *Batch, row *sheet.Row, arrival Arrival) {
	for i, cell := range row.Cells {
		if isNull(cell) {
			row.Cells[i] = nil
		}
	}
	raw := rawAttach{text: [fieldCount][]byte(row.Cells)}
	switch format := f.decoder.Dialect.format; {
	case format == "amf" && slices.ContainsFunc(row.Cells[event:], isGoneState):
		raw.origin = ident.Ended
	case format == "udm" && (isOtherUDMEvent(row.Cells[event]) || isOtherUDMEvent(row.Cells[reportType])):
		b.Skipped++
		return
	case format == "sims" && len(raw.text[event]) == 0 && meansRemoved("state", row.Cells[simState]):
		raw.text[event] = []byte("remove")
	}
	if len(raw.text[timestamp]) == 0 {
		raw.text[timestamp] = row.Cells[otherTime]
	}
	imeiColumn := int(imei)
	if len(raw.text[imei]) == 0 {
		raw.text[imei] = row.Cells[secondIMEI]
		imeiColumn = secondIMEI
	}
	switch date, clock := row.Cells[separateDate], raw.text[timestamp]; {
	case len(clock) == 0:
		if len(date) > 0 && len(date) <= len("2006-01-02") && !f.options.Baseline && !f.warnedOfDates && f.options.Warn != nil {
			f.warnedOfDates = true
			f.options.Warn(fmt.Sprintf("line %d has a date without a time of day, so it is dated at midnight; --field time=COLUMN names a column that has one", row.Line))
		}
		raw.text[timestamp] = date
	case len(date) > 0 && bytes.IndexByte(clock[:min(3, len(clock))], ':') > 0:
		raw.text[timestamp] = slices.Concat(date, []byte(" "), clock)
	}
	if !f.options.TrustDigits && f.decoder.Dialect.tbcd == [fieldCount]bool{} {
		f.digits.check(&raw, imeiColumn)
	}
	b.add(&f.decoder.Dialect, &raw, arrival)
}

// isNull reports whether a cell holds one of the ways in which databases and data tools write a missing value.
func isNull(cell []byte) bool {
	if len(cell) > 4 {
		return false
	}
	return slices.Contains([]string{"null", `\n`, "na", "n/a", "#n/a", "nan", "none", "-"}, string(bytes.ToLower(cell)))
}
