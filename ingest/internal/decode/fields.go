package decode

import (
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
)

// values holds what a JSON record has for each field.
type values [fieldCount]*fastjson.Value

// findFields looks for each field of a record: where the operator has said, under one of its names, and last under
// one of its names in a nested object.
func (d *Decoder) findFields(object *fastjson.Value) (found values) {
	d.strays = [fieldCount][]byte{}
	d.rivals = [fieldCount]bool{}
	d.otherNumbers = nil
	var nested []*fastjson.Value
	var newer values
	var badNumber *fastjson.Value
	for level := []*fastjson.Value{object}; len(level) > 0; level, nested = nested, nil {
		var here candidates
		var fallbacks values
		for _, parent := range level {
			var own candidates
			nested = d.visitMembers(parent, &own, &fallbacks, &newer, nested)
			d.Dialect.merge(&here, &own)
		}
		if isEmpty(found[msisdn]) && d.Dialect.paths[msisdn] == "" {
			d.otherNumbers = here.otherNumbers
		}
		for f := range fieldCount {
			if isEmpty(found[f]) && (level[0] == object || f < probe || f == status) {
				found[f] = cmp.Or(here.values[f], fallbacks[f], found[f])
				d.rivals[f] = here.rivals[f]
			}
		}
		if len(nested) > 0 && d.Dialect.isBadNumber(found[msisdn]) { // There may be a good one further down.
			badNumber = found[msisdn]
			found[msisdn] = nil
		}
		if !slices.Contains(found[:probe], nil) {
			break
		}
	}
	if isEmpty(found[msisdn]) {
		found[msisdn] = cmp.Or(badNumber, found[msisdn])
	}
	d.preferExplicit(object, &found, &newer)
	return found
}

// preferExplicit replaces what was found by name with what the record calls new, and with what the operator has mapped.
func (d *Decoder) preferExplicit(object *fastjson.Value, found, newer *values) {
	for f, path := range d.Dialect.paths {
		if !isEmpty(newer[f]) && (field(f) == imei || field(f) == imsi) {
			found[f] = newer[f]
		}
		d.rivals[f] = d.rivals[f] && isEmpty(newer[f]) && path == ""
		if strings.HasPrefix(path, keyPath) {
			found[f] = d.fromKey(path)
		} else if path != "" {
			found[f] = d.lookUpPath(object, path)
		}
		d.matched[f] = d.matched[f] || found[f] != nil
	}
}

// visitMembers notes the fields among an object's members, and appends the objects that are nested in it.
func (d *Decoder) visitMembers(object *fastjson.Value, found *candidates, fallbacks, newer *values, nested []*fastjson.Value) []*fastjson.Value {
	object.GetObject().Visit(func(key []byte, value *fastjson.Value) {
		info, inner := d.describe(key), scalar(value)
		switch {
		case info.foreign:
		case info.fallback && !isEmpty(inner):
			fallbacks[timestamp] = cmp.Or(fallbacks[timestamp], value)
		case info.field < fieldCount && !info.fallback && (info.field < probe || inner.GetObject() == nil):
			if info.newer {
				newer[info.field] = value
			}
			d.Dialect.offer(found, info.field, value, info.generic)
		case inner.GetObject() != nil:
			if info.newer {
				under := candidates{values: *newer}
				d.visitMembers(inner, &under, new(values), &under.values, nil)
				*newer = under.values
			}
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

// maxNumbers is how many lines one record may name.
const maxNumbers = 16

// addValues adds a record to the batch, once for each of its numbers.
func (d *Decoder) addValues(b *Batch, found *values, origin ident.Origin, arrival Arrival) {
	if numbers := scalar(found[msisdn]).GetArray(); len(numbers) > 1 && len(numbers) <= maxNumbers && numbers[0].GetArray() == nil {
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
		case d.rivals[f]:
			raw.setFault(f, fmt.Errorf("%s is in several nested objects or keys, with different values: choose with --field %[1]s=PATH", fieldNames[f]))
		case isEmpty(value):
			if d.strays[f] != nil && d.Dialect.paths[f] == "" {
				raw.stray = strayProblem(f, d.strays[f])
				raw.strayed |= identifierOf[f]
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
	d.hintOtherNumbers(b, raw, found[msisdn], arrival)
	b.add(&d.Dialect, &raw, arrival)
}

// hintOtherNumbers leaves a hint for each line that a record names and is not applied to, since it may be the one that was meant.
func (d *Decoder) hintOtherNumbers(b *Batch, raw rawAttach, chosen *fastjson.Value, arrival Arrival) {
	if len(d.otherNumbers) == 0 {
		return
	}
	numbers := d.otherNumbers[:min(len(d.otherNumbers), maxNumbers-1)]
	if d.rivals[msisdn] {
		numbers = append(slices.Clip(numbers), chosen)
	}
	a, _ := d.Dialect.parseFields(&raw)
	a.Arrived = arrival.Published
	for _, number := range numbers {
		a.Number = d.Dialect.readAlone(msisdn, number).Number
		b.addHint(&d.Dialect, a, ident.Rejected, &arrival)
	}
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
