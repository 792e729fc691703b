package decode

import (
	"slices"
	"strconv"
	"unicode/utf8"

	"swapd/internal/parse/schema"
)

// flatReader takes the fields of a flat Avro record straight from its values, which spares writing and reading its JSON form.
// It leaves to that form any record that it might read differently.
type flatReader struct {
	// schema is the one that was used last. keys has the meaning of each of its fields, or is empty if they need the parser.
	schema *schema.Flat
	keys   []keyInfo

	// The rest is about the current record.
	values  []schema.Value
	numbers []byte // The text of its numbers.
}

// The times that are written with 13 digits. Fewer could be taken for seconds or a date, and more for microseconds.
const (
	leastEpochMillis = 1e12
	mostEpochMillis  = 1e13 - 1
)

// decodeFlat is Decode for a record that has a flat schema. It reports false, and adds nothing, if the record must be
// decoded as JSON.
func (d *Decoder) decodeFlat(b *Batch, flat *schema.Flat, record []byte, arrival Arrival) bool {
	if flat != d.flat.schema {
		d.useFlat(flat)
	}
	var raw rawAttach
	if !d.flat.read(&raw, record) {
		return false
	}
	b.add(&d.Dialect, &raw, arrival)
	return true
}

// useFlat prepares for the records of a schema, which may be nil.
func (d *Decoder) useFlat(flat *schema.Flat) {
	r := &d.flat
	r.schema, r.keys = flat, r.keys[:0]
	if flat == nil || !d.Dialect.isPlain() {
		return
	}
	var seen fieldSet
	for _, name := range flat.Names {
		key := d.describe([]byte(name))
		if needsParser(name, key) || key.field < fieldCount && seen&(1<<key.field) != 0 {
			r.keys = r.keys[:0]
			return
		}
		seen |= 1 << key.field
		r.keys = append(r.keys, key)
	}
	r.values = slices.Grow(r.values[:0], len(r.keys))[:len(r.keys)]
}

func (r *flatReader) read(raw *rawAttach, record []byte) bool {
	if len(r.keys) == 0 || !r.schema.Read(r.values, record) {
		return false
	}
	r.numbers = r.numbers[:0]
	var resembled fieldSet
	for i := range r.keys {
		switch key, value := &r.keys[i], &r.values[i]; {
		case value.Kind == schema.Null:
		case key.field < fieldCount:
			if !r.take(raw, key.field, value) {
				return false
			}
		case value.Kind == schema.String && looksLikeJSON(value.Text):
			return false
		case key.resembles < fieldCount:
			resembled |= 1 << key.resembles
		}
	}
	return resembled == 0 || raw.hasAll(resembled) // Otherwise the parser says whether a field is under another name.
}

// take sets a field of raw, and reports whether its value is of a usual kind.
func (r *flatReader) take(raw *rawAttach, f field, value *schema.Value) bool {
	if value.Kind == schema.String {
		raw.text[f] = value.Text
		return utf8.Valid(value.Text)
	}
	from := len(r.numbers)
	r.numbers = strconv.AppendInt(r.numbers, value.Number, 10)
	raw.text[f], raw.numeric[f] = r.numbers[from:], true
	if value.Kind == schema.Time {
		return f == timestamp && value.Number >= leastEpochMillis && value.Number <= mostEpochMillis
	}
	return value.Kind == schema.Integer && value.Number >= 0
}

func (raw *rawAttach) hasAll(fields fieldSet) bool {
	for f := range fieldCount {
		if fields&(1<<f) != 0 && len(raw.text[f]) == 0 {
			return false
		}
	}
	return true
}
