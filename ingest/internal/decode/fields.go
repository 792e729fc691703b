package decode

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/valyala/fastjson"

	"swapd/internal/ident"
	"swapd/internal/parse/datetime"
	"swapd/internal/parse/sheet"
)

// values holds what a JSON record has for each field.
type values [fieldCount]*fastjson.Value

// fieldByKey maps folded synonyms to their field.
var fieldByKey = func() map[string]field {
	byKey := map[string]field{}
	for f, names := range synonyms {
		for _, name := range names {
			byKey[sheet.Fold(name)] = field(f)
		}
	}
	return byKey
}()

// keyInfo is what a key means, whatever its spelling.
type keyInfo struct {
	field field // fieldCount for a key that is no field.
	// fallback says that the key counts only if the record has no other for its field.
	fallback bool
	// resembles is the field that an unknown key's name suggests, or fieldCount.
	resembles field
	// foreign says that what is under the key is about something else: an old value, or the other party.
	foreign bool
}

var (
	foreignKey = regexp.MustCompile(`^(old|prev|before|former|called|other|peer|remote|target)`)
	resembling = [...]*regexp.Regexp{
		msisdn:    regexp.MustCompile(`msisdn|phone|calling`),
		imei:      regexp.MustCompile(`imei|mei$|pei$|equipment|handset|device`),
		imsi:      regexp.MustCompile(`imsi|supi`),
		timestamp: regexp.MustCompile(`time|epoch|(created|occurred|updated|recorded|changed)(at|on)?$`),
	}
)

// foldKey drops a namespace, as in "radius:Calling-Station-Id", as well as case and punctuation.
func foldKey(key string) string { return sheet.Fold(key[strings.LastIndexByte(key, ':')+1:]) }

func describeKey(key string) keyInfo {
	folded := foldKey(key)
	info := keyInfo{field: fieldCount, resembles: fieldCount, foreign: foreignKey.MatchString(folded)}
	if f, known := fieldByKey[folded]; known {
		info.field = f
	} else if slices.ContainsFunc(otherTimes, func(name string) bool { return sheet.Fold(name) == folded }) {
		info.field, info.fallback = timestamp, true
	} else if f := slices.IndexFunc(resembling[:], func(p *regexp.Regexp) bool { return p.MatchString(folded) }); f >= 0 && !info.foreign {
		info.resembles = field(f)
	}
	return info
}

// maxKnownKeys bounds the keys whose meaning a decoder remembers.
const maxKnownKeys = 2000

func (d *Decoder) describe(key []byte) keyInfo {
	info, known := d.keys[string(key)]
	if !known {
		info = describeKey(string(key))
		if d.keys == nil {
			d.keys = map[string]keyInfo{}
		}
		if len(d.keys) < maxKnownKeys && len(key) <= maxValue {
			d.keys[string(key)] = info
		}
	}
	return info
}

// findFields looks for each field of a record: where the operator has said, under one of its names, and last under
// one of its names in a nested object.
func (d *Decoder) findFields(object *fastjson.Value) (found values) {
	d.strays = [fieldCount][]byte{}
	var nested []*fastjson.Value
	for level := []*fastjson.Value{object}; len(level) > 0; level, nested = nested, nil {
		var here, fallbacks values
		for _, parent := range level {
			nested = d.visitMembers(parent, &here, &fallbacks, nested)
		}
		complete := true
		for f := range fieldCount {
			if isEmpty(found[f]) && (level[0] == object || f < probe || f == status) {
				found[f] = cmp.Or(here[f], fallbacks[f], found[f])
			}
			complete = complete && (found[f] != nil || f >= probe)
		}
		if complete {
			break
		}
	}
	for f, path := range d.Dialect.paths {
		if strings.HasPrefix(path, keyPath) {
			found[f] = d.fromKey(path)
		} else if path != "" {
			found[f] = d.lookUpPath(object, path)
		}
		d.matched[f] = d.matched[f] || found[f] != nil
	}
	return found
}

// visitMembers notes the fields among an object's members, and appends the objects that are nested in it.
func (d *Decoder) visitMembers(object *fastjson.Value, found, fallbacks *values, nested []*fastjson.Value) []*fastjson.Value {
	object.GetObject().Visit(func(key []byte, value *fastjson.Value) {
		info, inner := d.describe(key), scalar(value)
		switch {
		case info.foreign:
		case info.fallback && !isEmpty(inner):
			fallbacks[timestamp] = cmp.Or(fallbacks[timestamp], value)
		case info.field < fieldCount && !info.fallback && (info.field < probe || inner.GetObject() == nil):
			if isEmpty(scalar(found[info.field])) {
				found[info.field] = value
			}
		case inner.GetObject() != nil:
			nested = append(nested, inner)
		case looksLikeJSON(inner.GetStringBytes()):
			if parsed := d.parseInner(inner.GetStringBytes()); parsed.GetObject() != nil {
				nested = append(nested, parsed)
			}
		case info.resembles < fieldCount && couldBe(info.resembles, textOf(inner)):
			d.strays[info.resembles] = key
		}
	})
	return nested
}

// couldBe reports whether a value has the form of a field.
func couldBe(f field, text []byte) bool {
	switch f {
	case msisdn:
		_, err := ident.ParseNumber(text, "1")
		return err == nil && len(text) >= 9
	case imei:
		device, _ := ident.ParseDevice(text)
		return device != 0
	case imsi:
		sim, _ := ident.ParseSIM(text)
		return sim != 0 && len(text) >= 14
	default:
		at, err := datetime.Parser{Zone: time.UTC, Order: datetime.DayFirst}.Time(string(text))
		return err == nil && ident.At(at) >= earliest && at.Year() < 2100
	}
}

func textOf(value *fastjson.Value) []byte {
	if value != nil && value.Type() == fastjson.TypeNumber {
		return value.MarshalTo(nil)
	}
	return value.GetStringBytes()
}

// addValues adds a record to the batch, once for each of its numbers.
func (d *Decoder) addValues(b *Batch, found *values, origin ident.Origin, arrival Arrival) {
	const maxNumbers = 16
	if numbers := found[msisdn].GetArray(); len(numbers) > 1 && len(numbers) <= maxNumbers && numbers[0].GetArray() == nil {
		for _, number := range numbers {
			one := *found
			one[msisdn] = number
			d.addValues(b, &one, origin, arrival)
		}
		return
	}
	raw := rawAttach{origin: origin}
	d.numbers = d.numbers[:0]
	for f := range fieldCount {
		switch value := scalar(found[f]); {
		case isEmpty(value):
			if d.strays[f] != nil && d.Dialect.paths[f] == "" {
				raw.stray = strayProblem(f, d.strays[f])
			}
		case value.Type() == fastjson.TypeString:
			raw.text[f] = value.GetStringBytes()
		case value.Type() != fastjson.TypeNumber:
			raw.setFault(f, errors.New(fieldNames[f]+" must be a string or a number"))
		default:
			from := len(d.numbers)
			d.numbers = value.MarshalTo(d.numbers)
			raw.text[f], raw.numeric[f] = d.numbers[from:], true
			if raw.text[f][0] == '-' {
				raw.setFault(f, errors.New(fieldNames[f]+" is negative"))
			}
		}
	}
	b.add(&d.Dialect, &raw, arrival)
}

var longDigits = regexp.MustCompile(`\d{5,}`)

// safeKey returns a key, which is outside text, in a form that can be logged.
func safeKey(key string) string {
	return strconv.QuoteToASCII(longDigits.ReplaceAllString(key[:min(len(key), maxValue)], "…"))
}

// strayProblem is for a record that lacks a field, and has an unknown key that looks like it.
func strayProblem(f field, key []byte) *Problem {
	reason := fmt.Sprintf("%s is missing, but the key %s looks like it: map it with --field %[1]s=PATH", fieldNames[f], safeKey(string(key)))
	return &Problem{Cause: Cause(fieldNames[f]), Reason: reason, Partial: true}
}

func isEmpty(value *fastjson.Value) bool {
	if value == nil {
		return true
	}
	switch value.Type() {
	case fastjson.TypeString:
		return len(value.GetStringBytes()) == 0
	case fastjson.TypeArray:
		return len(value.GetArray()) == 0
	default:
		return value.Type() == fastjson.TypeNull
	}
}

// scalar unpacks a value from FreeRADIUS's {"type":…,"value":…}, from a union in Avro's JSON such as {"string":…},
// and from a list that has no other.
func scalar(value *fastjson.Value) *fastjson.Value {
	if object := value.GetObject(); object != nil {
		if object.Len() == 1 {
			value = cmp.Or(value.Get("string"), value.Get("long"), value.Get("$numberLong"), value.Get("$date"), value)
		}
		value = cmp.Or(value.Get("value"), value)
	}
	items := value.GetArray()
	if len(items) == 1 || len(items) > 1 && !slices.ContainsFunc(items, func(item *fastjson.Value) bool { return item.String() != items[0].String() }) {
		return items[0]
	}
	return value
}

// memberFold returns an object's member, whatever the letter case of its key.
func memberFold(object *fastjson.Value, name string) *fastjson.Value {
	found := object.Get(name)
	if found == nil {
		object.GetObject().Visit(func(key []byte, value *fastjson.Value) {
			if found == nil && bytes.EqualFold(key, []byte(name)) {
				found = value
			}
		})
	}
	return found
}

// lookUpPath walks a dotted path of keys and array indexes, also into JSON that is held in a string. A key may hold
// dots itself.
func (d *Decoder) lookUpPath(value *fastjson.Value, path string) *fastjson.Value {
	if text := value.GetStringBytes(); looksLikeJSON(text) {
		value = d.parseInner(text)
	}
	if whole := memberFold(value, path); whole != nil || value == nil {
		return whole
	}
	for i := range len(path) {
		if path[i] != '.' {
			continue
		}
		if inner := memberFold(value, path[:i]); inner != nil {
			return d.lookUpPath(inner, path[i+1:])
		}
	}
	return nil
}

// Unmatched returns an error for each mapping that no record has matched so far.
func (d *Decoder) Unmatched() error {
	var errs []error
	for f, path := range d.Dialect.paths {
		if path != "" && !d.matched[f] {
			errs = append(errs, fmt.Errorf("--field %s=%s never matched: no record has that path", fieldNames[f], path))
		}
	}
	return errors.Join(errs...)
}
