package decode

import (
	"regexp"
	"slices"
	"strings"
)

// A member's value may be in FreeRADIUS's wrapper.
var (
	flatMember = withSpaces(`^ [{,] "([^"\\]*)" : (\{ "type" : "\w*" , "value" : )?(?:"([^"\\]*)"|(\d+)|(null|true|false))`)
	wrapperEnd = withSpaces(`^ }`)
	flatEnd    = withSpaces(`^ } $`)
)

// withSpaces compiles a pattern in which a space stands for any of JSON's white space, or none.
func withSpaces(pattern string) *regexp.Regexp {
	return regexp.MustCompile(strings.ReplaceAll(pattern, " ", `[ \t\r\n]*`))
}

// scannedMember is a member of a flat record. Its places count from the start of the record.
type scannedMember struct {
	key string
	keyInfo
	// literal is null, true or false. It is empty for a string or a number, which is then from valueStart to valueEnd.
	literal              string
	valueStart, valueEnd int
	quoted               bool
	end                  int
}

// scanMember reads the member that starts at a place, with the brace or comma before it.
func scanMember(record []byte, at int) (m scannedMember, ok bool) {
	const key, wrapper, text, number, literal = 2, 4, 6, 8, 10 // Where each group of flatMember starts. It ends in the next.
	places := flatMember.FindSubmatchIndex(record[at:])
	if places == nil {
		return m, false
	}
	group := func(start int) string { return string(record[at+places[start] : at+places[start+1]]) }
	m = scannedMember{key: group(key), keyInfo: describeKey(group(key)), quoted: places[text] >= 0, end: at + places[1]}
	switch {
	case m.quoted:
		m.valueStart, m.valueEnd = at+places[text], at+places[text+1]
	case places[number] >= 0:
		m.valueStart, m.valueEnd = at+places[number], at+places[number+1]
	default:
		m.literal = group(literal)
	}
	if places[wrapper] < 0 {
		return m, true
	}
	closing := wrapperEnd.Find(record[m.end:])
	m.end += len(closing)
	return m, closing != nil
}

// isIgnored reports whether nothing depends on the member, as long as it has this value.
func (m *scannedMember) isIgnored(value []byte) bool {
	return m.field == fieldCount && (m.resembles == fieldCount || !couldBe(m.resembles, value))
}

type fieldSet uint32

// scanFlat returns those members of a record that have a string or a number. It reports false if such records need the parser.
func scanFlat(record []byte) (members []scannedMember, ok bool) {
	var seen fieldSet
	var at int
	for m, more := scanMember(record, 0); more; m, more = scanMember(record, at) {
		isField := m.field < fieldCount
		switch {
		case needsParser(m.key, m.keyInfo):
			return nil, false
		case isField && (seen&(1<<m.field) != 0 || m.literal == "true" || m.literal == "false"):
			return nil, false
		case m.literal == "":
			members = append(members, m)
		}
		seen |= 1 << m.field
		at = m.end
	}
	return members, flatEnd.Match(record[at:])
}

// envelopeKeys are those by which unwrap knows a record that holds another.
var envelopeKeys = []string{"specversion", "payload", "op"}

// needsParser reports whether what a key means depends on the rest of its record.
func needsParser(key string, info keyInfo) bool {
	return info.fallback || slices.Contains(envelopeKeys, key)
}

// templateOf returns the steps of a record, in which only the given members have a value. All the rest is fixed text.
func templateOf(record []byte, members []scannedMember) (steps []step) {
	afterValue := 0
	for _, m := range members {
		value := digitsValue
		if m.quoted {
			value = stringValue
		}
		steps = append(steps, step{before: newFixedText(record[afterValue:m.valueStart]), value: value, field: m.field, resembles: m.resembles})
		afterValue = m.valueEnd
	}
	return append(steps, step{before: newFixedText(record[afterValue:]), value: noValue})
}
