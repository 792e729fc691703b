package decode

import (
	"regexp"
	"slices"
	"strings"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

// looseMember matches a JSON member with a simple value that is known to be whole, since something follows it.
var looseMember = regexp.MustCompile(`"([^"\\]{1,64})"\s*:\s*(?:"([^"\\]{1,128})"|(\d{1,20})[\s,}])`)

// maxSalvaged is how much of a broken record is searched for its line.
const maxSalvaged = 16 << 10

// rejectUnparsed rejects a record that is not valid JSON. If its text still names a line, as that of a record that
// was cut short does, the line gets a hint.
func (d *Decoder) rejectUnparsed(b *Batch, record []byte, problem *Problem, arrival Arrival) {
	b.Problems = append(b.Problems, problem)
	if arrival.Published == 0 {
		return
	}
	var raw rawAttach
	for _, m := range looseMember.FindAllSubmatch(record[:min(len(record), maxSalvaged)], -1) {
		if f, ok := d.Dialect.fieldOfKey(string(m[1])); ok && raw.text[f] == nil {
			raw.text[f] = slices.Concat(m[2], m[3])
		}
	}
	a, _ := d.Dialect.parseFields(&raw)
	a.Arrived = arrival.Published
	// What is missing may have been in the part that is broken.
	a.Unreadable = (ident.IMEI | ident.IMSI) &^ a.Shows()
	b.addHint(a, ident.Rejected, &arrival)
}

// fieldOfKey returns the field that a key stands for, wherever in a record it is.
func (d *Dialect) fieldOfKey(key string) (field, bool) {
	for f, path := range d.paths {
		if strings.EqualFold(path[strings.LastIndexByte(path, '.')+1:], key) {
			return field(f), true
		}
	}
	f, ok := fieldByKey[sheet.Fold(key)]
	return f, ok && d.paths[f] == ""
}
