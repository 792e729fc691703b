package decode

import (
	"strconv"
	"strings"

	"github.com/valyala/fastjson"

	"swapd/internal/ident"
)

// candidates holds what some members of a record offer for each field. A record may have a field under several keys, and
// their order must not decide whether a swap is seen.
type candidates struct {
	values
	// rivals marks the identifiers for which two readable values differ.
	rivals [fieldCount]bool
	// otherNumbers are the phone numbers that differ from the one in values.
	otherNumbers []*fastjson.Value
	// genericTime says that the time is from a generic key.
	genericTime bool
}

// offer adds a value for a field. One that can be read wins over one that cannot.
func (d *Dialect) offer(c *candidates, f field, value *fastjson.Value, generic bool) {
	if isEmpty(scalar(c.values[f])) {
		c.take(f, value, generic)
		return
	}
	if f >= probe || isEmpty(scalar(value)) || scalar(c.values[f]).GetArray() != nil {
		return
	}
	held, offered := d.readAlone(f, c.values[f]), d.readAlone(f, value)
	switch {
	case offered == ident.Attach{}:
	case held == ident.Attach{}:
		c.take(f, value, generic)
	case f == timestamp:
		// A time that is too early can hide a swap, so between keys of one rank the later wins.
		if c.genericTime && !generic || c.genericTime == generic && offered.Time > held.Time {
			c.take(f, value, generic)
		}
	case f == msisdn && endsWith(offered.Number, held.Number): // The same number, perhaps with its country code.
		c.take(f, value, generic)
	case f == msisdn && !endsWith(held.Number, offered.Number):
		c.otherNumbers = append(c.otherNumbers, value)
	case f != msisdn && offered != held:
		c.rivals[f] = true
	}
}

func (c *candidates) take(f field, value *fastjson.Value, generic bool) {
	c.values[f] = value
	if f == timestamp {
		c.genericTime = generic
	}
}

// merge adds the candidates of another object at the same depth. If the two have different numbers, neither is chosen.
func (d *Dialect) merge(c, other *candidates) {
	othersBefore := len(c.otherNumbers)
	for f, value := range other.values {
		if value != nil {
			d.offer(c, field(f), value, other.genericTime)
		}
		c.rivals[f] = c.rivals[f] || other.rivals[f]
	}
	c.rivals[msisdn] = c.rivals[msisdn] || len(c.otherNumbers) > othersBefore
	c.otherNumbers = append(c.otherNumbers, other.otherNumbers...)
}

// readAlone returns an attach that has only one field, or none if the value cannot be read.
func (d *Dialect) readAlone(f field, value *fastjson.Value) ident.Attach {
	return d.readText(f, textOf(scalar(value)))
}

func (d *Dialect) readText(f field, text []byte) (a ident.Attach) {
	var raw rawAttach
	raw.text[f] = text
	if isOtherIdentity(text) || d.parse(&a, f, &raw) != nil || f == timestamp && a.Time < earliest {
		return ident.Attach{}
	}
	return a
}

// isBadNumber reports whether a value is there, is no list, and cannot be read as a number.
func (d *Dialect) isBadNumber(value *fastjson.Value) bool {
	return !isEmpty(value) && scalar(value).GetArray() == nil && d.readAlone(msisdn, value).Number == 0
}

func endsWith(number, end ident.Number) bool {
	return strings.HasSuffix(strconv.FormatUint(uint64(number), 10), strconv.FormatUint(uint64(end), 10))
}
