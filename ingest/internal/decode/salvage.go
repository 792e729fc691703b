package decode

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

// looseMember matches a key and its value in text that may be broken: in either kind of quotes, and perhaps inside
// a list or FreeRADIUS's type and value. The value is known to be whole, since something follows it.
var looseMember = regexp.MustCompile(
	`["']([\w:.-]{1,64})["']\s*(?::|,\s*(?:"type"\s*:\s*"\w*"\s*,\s*)?"value"\s*:)\s*` +
		`(?:\{\s*(?:"type"\s*:\s*"\w*"\s*,\s*)?"value"\s*:\s*)?\[?\s*(?:["']([^"'{}]{1,128})["']|(\d{1,20})[\s,}\]])`)

// looseNumber matches a word and the digits that follow it, whatever has become of the quotes and marks between them.
var looseNumber = regexp.MustCompile(`([A-Za-z][\w.-]{0,63})(?:\W{1,16}(?:type|string|value|tel)\b){0,4}\W{1,16}?(\+?\d{7,15})[^\w.]`)

// looseValues returns the values that some broken JSON has for each field.
func (d *Dialect) looseValues(record []byte) (found [fieldCount][][]byte) {
	text := bytes.ReplaceAll(record[:min(len(record), sheet.MaxRow)], []byte(`\"`), []byte(`"`))
	text = bytes.ReplaceAll(text, []byte(`"name":`), nil) // In a list of attributes, that holds the key.
	for _, m := range looseMember.FindAllSubmatch(text, -1) {
		f, ok := d.fieldOfKey(string(m[1]))
		value := slices.Concat(m[2], m[3])
		if !ok || f == msisdn && !d.isNumber(value) {
			continue
		}
		found[f] = append(found[f], value)
		clear(m[0]) // So that it is not found again below.
	}
	for _, m := range looseNumber.FindAllSubmatch(text, -1) {
		if f, ok := d.fieldOfKey(string(m[1])); ok && f == msisdn {
			found[f] = append(found[f], m[2])
		}
	}
	return found
}

func (d *Dialect) isNumber(text []byte) bool {
	return d.parse(new(ident.Attach), msisdn, &rawAttach{text: [fieldCount][]byte{msisdn: text}}) == nil
}

// rejectUnparsed rejects a record that is not valid JSON, or does not fit its schema. If its text still names lines, as that of a record that
// was cut short does, each of them gets a hint.
func (d *Decoder) rejectUnparsed(b *Batch, record []byte, problem *Problem, arrival Arrival) {
	b.Problems = append(b.Problems, problem)
	if arrival.Published == 0 {
		return
	}
	d.arena.Reset()
	found := d.Dialect.looseValues(record)
	for f, path := range d.Dialect.paths {
		if strings.HasPrefix(path, keyPath) && len(d.key) > 0 {
			found[f] = [][]byte{textOf(scalar(d.fromKey(path)))}
		}
	}
	hint := func(raw rawAttach) {
		a, _ := d.Dialect.parseFields(&raw)
		a.Arrived = arrival.Published
		// What is missing may have been in the part that is broken.
		a.Unreadable = (ident.IMEI | ident.IMSI) &^ a.Shows()
		b.addHint(&d.Dialect, a, ident.Rejected, &arrival)
	}
	if max(len(found[msisdn]), len(found[imei]), len(found[imsi])) <= 1 {
		var raw rawAttach
		for f := range timestamp {
			raw.text[f] = slices.Concat(found[f]...)
		}
		hint(raw)
		return
	}
	// It holds several records, and which identifiers belong together is unknown.
	for _, number := range found[msisdn] {
		hint(rawAttach{text: [fieldCount][]byte{msisdn: number}})
	}
}

// fieldOfKey returns the field that a key stands for, wherever in a record it is.
func (d *Dialect) fieldOfKey(key string) (field, bool) {
	for f, path := range d.paths {
		if strings.EqualFold(path[strings.LastIndexByte(path, '.')+1:], key) {
			return field(f), true
		}
	}
	f, ok := fieldByKey[foldKey(key)]
	return f, ok && d.paths[f] == ""
}
