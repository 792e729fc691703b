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

// rejectUnparsed rejects a record that is not valid JSON, or does not fit its schema. If its text still names lines, as that of a record that
// was cut short does, each of them gets a hint.
func (d *Decoder) rejectUnparsed(b *Batch, record []byte, problem *Problem, arrival Arrival) {
	b.Problems = append(b.Problems, problem)
	if arrival.Published == 0 {
		return
	}
	var found [fieldCount][][]byte
	d.arena.Reset()
	text := bytes.ReplaceAll(record[:min(len(record), sheet.MaxRow)], []byte(`\"`), []byte(`"`))
	text = bytes.ReplaceAll(text, []byte(`"name":`), nil) // In a list of attributes, that holds the key.
	for _, m := range looseMember.FindAllSubmatch(text, -1) {
		if f, ok := d.Dialect.fieldOfKey(string(m[1])); ok {
			found[f] = append(found[f], slices.Concat(m[2], m[3]))
		}
	}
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
