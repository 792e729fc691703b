package decode

import (
	"bytes"
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/valyala/fastjson"

	"swapd/internal/ident"
	"swapd/internal/parse/datetime"
	"swapd/internal/parse/sheet"
)

// Survey looks at a sample of JSON records, to find out how to read them.
type Survey struct {
	records [][]byte
	// paths holds the values under each path, with array indexes left out.
	paths map[string]*pathValues
}

type pathValues struct {
	key   string
	count int
	// like counts the values that have the form of each field.
	like    [probe]int
	swapped int
}

// maxPaths bounds the paths of a survey.
const maxPaths = 2000

// Add keeps a copy of a record.
func (s *Survey) Add(record []byte) {
	s.records = append(s.records, bytes.Clone(record))
	var d Decoder
	s.walk(&d, d.parseInner(record), "", "")
}

// Len returns the number of records.
func (s *Survey) Len() int { return len(s.records) }

func (s *Survey) walk(d *Decoder, value *fastjson.Value, path, key string) {
	value = scalar(value)
	if text := value.GetStringBytes(); looksLikeJSON(text) && strings.Count(path, ".") < maxDepth {
		value = d.parseInner(text)
	}
	switch {
	case isEmpty(value):
	case value.Type() == fastjson.TypeObject:
		value.GetObject().Visit(func(inner []byte, member *fastjson.Value) {
			s.walk(d, member, strings.TrimPrefix(path+"."+string(inner), "."), string(inner))
		})
	case d.attributeList(value) != nil:
		s.walk(d, d.attributeList(value), path, key)
	case value.Type() == fastjson.TypeArray:
		for _, item := range value.GetArray() {
			s.walk(d, item, path, key)
		}
	default:
		s.count(path, key, textOf(value))
	}
}

func (s *Survey) count(path, key string, text []byte) {
	if s.paths == nil {
		s.paths = map[string]*pathValues{}
	}
	if s.paths[path] == nil && len(s.paths) < maxPaths {
		s.paths[path] = &pathValues{key: key}
	}
	values := s.paths[path]
	if values == nil {
		return
	}
	values.count++
	for f := range probe {
		if couldBe(f, text) && (f == describeKey(key).resembles || isTypical(f, text)) {
			values.like[f]++
		}
	}
	if number, _ := ident.ParseNumber(text, ""); swappedFiller.Match(text) || looksSwapped(number) && describeKey(key).field == msisdn {
		values.swapped++
	}
}

// isTypical tells the fields apart by their first digits, where a value of 15 digits could be any of them.
func isTypical(f field, text []byte) bool {
	if len(text) < 14 || len(text) > 16 || wholePart(text) == nil {
		return true
	}
	isIMEI := slices.Contains(reportingBodies, string(text[:2])) || bytes.HasPrefix(text, []byte("01"))
	isTime := text[0] == '1' || bytes.HasPrefix(text, []byte("20")) && len(text) == 14
	return f == imei && isIMEI || f == timestamp && isTime || f == imsi && !isIMEI && !isTime
}

func (s *Survey) hasKey(folded string) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(s.paths)), func(v *pathValues) bool { return foldKey(v.key) == folded })
}

func (s *Survey) hasField(f field) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(s.paths)), func(v *pathValues) bool { return describeKey(v.key).field == f })
}

// Format returns the format that the records look like, with +tbcd if their identifiers are nibble-swapped.
func (s *Survey) Format() string {
	format := "attach"
	switch {
	case s.hasField(status):
		format = "radius"
	case s.hasKey("newpei"):
		format = "udm"
	case slices.ContainsFunc(slices.Collect(maps.Keys(s.paths)), func(path string) bool { return strings.Contains(sheet.Fold(path), "reportlist") }):
		format = "amf"
	case s.hasKey("op") && s.hasKey("tsms"), s.hasField(event) && !s.hasField(imei) && s.fits("sims"):
		format = "sims"
	}
	for _, values := range s.paths {
		if values.swapped > values.count/2 && describeKey(values.key).field < timestamp {
			return format + "+tbcd"
		}
	}
	return format
}

// fits reports whether most records can be read in a format.
func (s *Survey) fits(format string) bool {
	dialect, _ := Dialect{Times: datetime.Parser{Zone: time.UTC}}.WithFormat(format)
	accepted := 0
	for b := range s.Decoded(dialect) {
		accepted += b.Accepted()
	}
	return accepted > len(s.records)/2
}

// Candidate is a key that swapd does not know, and whose values look like a field.
type Candidate struct {
	Path  string `json:"path"`
	Field string `json:"field"`
	// Needed says that no known key has that field, and that this one is the best for it.
	Needed bool `json:"needed"`
}

// Candidates returns the unknown keys that look like identifiers or times, in order of path.
func (s *Survey) Candidates() (all []Candidate) {
	var taken [probe]bool
	for _, byName := range []bool{true, false} {
		for _, path := range slices.Sorted(maps.Keys(s.paths)) {
			values := s.paths[path]
			info := describeKey(values.key)
			f := values.likeliest(info.resembles)
			if info.field < fieldCount || f == fieldCount || byName != (f == info.resembles) {
				continue
			}
			needed := !s.hasField(f) && !taken[f] && !info.foreign
			taken[f] = taken[f] || needed
			all = append(all, Candidate{Path: path, Field: fieldNames[f], Needed: needed})
		}
	}
	slices.SortFunc(all, func(a, b Candidate) int { return cmp.Compare(a.Path, b.Path) })
	return all
}

// likeliest returns the field whose form most values have, or fieldCount. The key's name decides where several fit.
func (v *pathValues) likeliest(byName field) field {
	for _, f := range []field{byName, timestamp, imei, imsi, msisdn} {
		if f < probe && v.like[f] > v.count/2 {
			return f
		}
	}
	return fieldCount
}

// Decoded yields the batch of each record in turn.
func (s *Survey) Decoded(dialect Dialect) iter.Seq[*Batch] {
	return func(yield func(*Batch) bool) {
		decoder := Decoder{Dialect: dialect}
		for _, record := range s.records {
			var b Batch
			// A time that is missing comes out as 1, and no hint is kept.
			decoder.Decode(&b, record, Arrival{Received: ident.Now(), Fallback: 1})
			if !yield(&b) {
				return
			}
		}
	}
}
