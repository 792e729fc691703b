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

var (
	// looseNumbers matches a word and the long runs of digits after it, whatever has become of the quotes and marks between them.
	// A quote or mark beside the digits may have turned into a letter, and one before them into a digit.
	looseNumbers = regexp.MustCompile(`([A-Za-z][\w.-]{0,63})(?:\W{1,16}(?:type|string|value|tel)\b){0,4}` +
		`((?:\W{1,16}(?:\w["'+ ]{1,16}|[A-Za-z])?\d{7,15})+)[A-Za-z]?[^\w.]`)
	numberDigits = regexp.MustCompile(`\+?\d+`)
	looseKey     = regexp.MustCompile(`["']([\w:.-]{1,64})["']\s*:`)

	// unescaper also drops the key "name", which holds the real key in a list of attributes.
	unescaper = strings.NewReplacer(`\"name\":`, "", `"name":`, "", `\"`, `"`, `\u002b`, "+", `\u002B`, "+")
)

// looseValues returns the values that some broken JSON has for each field.
func (d *Dialect) looseValues(text []byte) (found [fieldCount][][]byte) {
	seen := map[ident.Number]bool{}
	add := func(f field, value []byte) {
		if f == msisdn {
			number := d.readText(msisdn, value).Number
			if number == 0 || seen[number] {
				return
			}
			seen[number] = true
		}
		found[f] = append(found[f], value)
	}
	for _, m := range looseMember.FindAllSubmatch(text, -1) {
		if f, ok := d.fieldOfKey(string(m[1])); ok {
			add(f, slices.Concat(m[2], m[3]))
		}
	}
	for _, m := range looseNumbers.FindAllSubmatch(text, -1) {
		if d.mayBeNumberKey(string(m[1])) {
			for _, digits := range numberDigits.FindAll(m[2], maxNumbers) {
				add(msisdn, digits)
			}
		}
	}
	return found
}

// mayBeNumberKey reports whether a word is a key of the phone number, perhaps with a letter in place of one of its quotes.
func (d *Dialect) mayBeNumberKey(word string) bool {
	return slices.ContainsFunc([]string{word, word[1:], word[:len(word)-1]}, func(key string) bool {
		f, ok := d.fieldOfKey(key)
		return ok && f == msisdn && key != ""
	})
}

// mayHaveLostAnIdentifier reports whether broken JSON has more keys for identifiers than values, or tells old from new. The
// values that were found may then be the old ones.
func (d *Decoder) mayHaveLostAnIdentifier(text []byte, values int) bool {
	keys := 0
	for _, m := range looseKey.FindAllSubmatch(text, -1) {
		info := d.describe(m[1])
		if info.newer || info.older {
			return true
		}
		if info.field == imei || info.field == imsi {
			keys++
		}
	}
	return keys > values
}

// rejectUnparsed rejects a record that is not valid JSON, or does not fit its schema. If its text still names lines, as that of a record that
// was cut short does, each of them gets a hint.
func (d *Decoder) rejectUnparsed(b *Batch, record []byte, problem *Problem, arrival Arrival) {
	b.Problems = append(b.Problems, problem)
	if arrival.Published == 0 {
		return
	}
	d.arena.Reset()
	text := []byte(unescaper.Replace(string(record[:min(len(record), sheet.MaxRow)])))
	found := d.Dialect.looseValues(text)
	for f, path := range d.Dialect.paths {
		if strings.HasPrefix(path, keyPath) && len(d.key) > 0 {
			found[f] = [][]byte{textOf(scalar(d.fromKey(path)))}
		}
	}
	var dated rawAttach
	if n := len(found[timestamp]); n > 0 {
		dated.text[timestamp] = found[timestamp][n-1]
	}
	if max(len(found[msisdn]), len(found[imei]), len(found[imsi])) <= 1 {
		raw := dated
		for f := range timestamp {
			raw.text[f] = slices.Concat(found[f]...)
		}
		d.hintBroken(b, raw, arrival)
		if shown := len(found[imei]) + len(found[imsi]); shown == 0 || !d.mayHaveLostAnIdentifier(text, shown) {
			return
		}
	}
	// The identifiers may be another line's, or old ones. So each line gets a hint that has none.
	for _, number := range found[msisdn] {
		dated.text[msisdn] = number
		d.hintBroken(b, dated, arrival)
	}
}

// hintBroken leaves a hint with what was found in a broken record.
func (d *Decoder) hintBroken(b *Batch, raw rawAttach, arrival Arrival) {
	a, _ := d.Dialect.parseFields(&raw)
	a.Arrived = arrival.Published
	// What is missing may have been in the part that is broken.
	a.Unreadable = (ident.IMEI | ident.IMSI) &^ a.Shows()
	b.addHint(&d.Dialect, a, ident.Rejected, &arrival)
}

// binaryDigits matches digits after a byte that may be their length.
var binaryDigits = regexp.MustCompile(`([\x08-\x20])(\+?\d{7,})`)

// hintUnreadNumbers leaves a hint for each phone number in the part of a binary value that could not be read. read is the JSON
// of the other part, so a number counts once the value has had it more often than that does.
func (d *Decoder) hintUnreadNumbers(b *Batch, value, read []byte, arrival Arrival) {
	surplus := map[string]int{}
	for _, number := range numberDigits.FindAll(read, -1) {
		surplus[string(number)]--
	}
	for _, m := range binaryDigits.FindAllSubmatch(value, -1) {
		number := d.Dialect.numberOfLength(m[2], int(m[1][0]))
		if number == nil {
			continue
		}
		surplus[string(number)]++
		if surplus[string(number)] == 1 {
			d.hintBroken(b, rawAttach{text: [fieldCount][]byte{msisdn: number}}, arrival)
		}
	}
}

// numberOfLength returns the string that text begins with, if it is whole and looks like a phone number. Protobuf writes its
// length before it, and Avro twice that. Without a plus, it must be of the operator's country and shorter than an IMEI or IMSI.
func (d *Dialect) numberOfLength(text []byte, length int) []byte {
	const longest, longestWithoutPlus = 16, 13
	if length > longest && length%2 == 0 {
		length /= 2
	}
	if length > min(longest, len(text)) {
		return nil
	}
	text = text[:length] // What follows may read as a digit.
	if text[0] == '+' || d.CountryCode != "" && len(text) <= longestWithoutPlus && bytes.HasPrefix(text, []byte(d.CountryCode)) {
		return text
	}
	return nil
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
