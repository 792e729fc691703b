// Package ident holds the identifiers of a mobile network as small values, and parses their spellings.
//
// The zero value of each type means "absent". Errors never quote their input, so they are safe to log.
package ident

import (
	"bytes"
	"encoding/binary"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"
)

// Number is a line's E.164 phone number (MSISDN).
type Number uint64

const (
	minNumberDigits = 5
	maxNumberDigits = 15
)

var (
	errNational = errors.New("msisdn starts with a single 0, so it is a national number: set --country-code")
	errNumber   = errors.New("msisdn must be an international number of 5 to 15 digits")
	errE164     = errors.New("must be a + and 5 to 15 digits, the first not 0, such as +447700900123")
)

// ParseNumber reads a number as feeds and people write it. countryCode, which may be empty, replaces
// the leading 0 of a national number.
func ParseNumber(text []byte, countryCode string) (Number, error) {
	if n, ok := plainNumber(text); ok {
		return n, nil
	}
	text = cutPrefixFold(cutPrefixFold(bytes.TrimSpace(text), "tel:"), "msisdn-")
	text = numberInURI(text)
	text, international := bytes.CutPrefix(bytes.TrimLeft(text, "( "), []byte("+"))
	if international {
		// "+44 (0)7700…" shows the digit that only national callers dial.
		text = bytes.Replace(text, []byte("(0)"), nil, 1)
	}
	var buf [32]byte
	digits, ok := appendDigits(buf[:0], text)
	switch {
	case !ok || len(digits) < 2:
		return 0, errNumber
	case international || digits[0] != '0':
	case digits[1] == '0':
		digits = digits[2:]
	case countryCode == "":
		return 0, errNational
	default:
		digits = append([]byte(countryCode), digits[1:]...)
	}
	if n, ok := plainNumber(digits); ok {
		return n, nil
	}
	return 0, errNumber
}

// numberInURI returns the number in a tel or SIP URI, with the prefix that its phone-context gives a local one. Other
// text is returned as it is.
func numberInURI(text []byte) []byte {
	if !bytes.ContainsAny(text, ":;") {
		return text
	}
	uri := text[bytes.IndexByte(text, '<')+1:]
	uri = cutPrefixFold(cutPrefixFold(cutPrefixFold(uri, "sips:"), "sip:"), "tel:")
	upToDelimiter := func(part []byte) []byte {
		if end := bytes.IndexAny(part, "@;>"); end >= 0 {
			return part[:end]
		}
		return part
	}
	number := upToDelimiter(uri)
	if _, context, local := bytes.Cut(uri, []byte(";phone-context=+")); local && !bytes.HasPrefix(number, []byte("+")) {
		return slices.Concat([]byte("+"), upToDelimiter(context), bytes.TrimPrefix(number, []byte("0")))
	}
	return number
}

// ParseE164 reads a number in the one form that CAMARA allows.
func ParseE164(text string) (Number, error) {
	if n, ok := plainNumber([]byte(text)); ok && text[0] == '+' {
		return n, nil
	}
	return 0, errE164
}

func plainNumber(text []byte) (Number, bool) {
	if len(text) > 0 && text[0] == '+' {
		text = text[1:]
	}
	if len(text) < minNumberDigits || len(text) > maxNumberDigits || text[0] == '0' {
		return 0, false
	}
	value, ok := decimal(text)
	return Number(value), ok
}

func (n Number) String() string { return "+" + strconv.FormatUint(uint64(n), 10) }

// Masked hides the middle of the number, for logs and screens.
func (n Number) Masked() string {
	s := n.String()
	return s[:3] + strings.Repeat("*", len(s)-5) + s[len(s)-2:]
}

// LogValue keeps full numbers out of logs.
func (n Number) LogValue() slog.Value { return slog.StringValue(n.Masked()) }

// Key returns the number as the fixed-width start of a storage key.
func (n Number) Key() []byte { return binary.BigEndian.AppendUint64(make([]byte, 0, 32), uint64(n)) }

// NumberIn returns the number at the start of a key.
func NumberIn(key []byte) Number { return Number(binary.BigEndian.Uint64(key)) }

// MarshalText writes the E.164 form.
func (n Number) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText reads any international spelling.
func (n *Number) UnmarshalText(text []byte) (err error) {
	if *n, err = ParseNumber(text, ""); errors.Is(err, errNational) {
		return errors.New("write the number in international form, with its country code in place of the leading 0")
	}
	return err
}

// Prefix is the leading digits of a range of numbers.
type Prefix string

// UnmarshalText reads a prefix, with or without its +.
func (p *Prefix) UnmarshalText(text []byte) error {
	digits := bytes.TrimPrefix(text, []byte("+"))
	if _, ok := decimal(digits); !ok || len(digits) == 0 || len(digits) > maxNumberDigits || digits[0] == '0' {
		return errors.New("a prefix is the start of an international number, such as +4477")
	}
	*p = Prefix(digits)
	return nil
}

// In reports whether the number lies in one of the ranges.
func (n Number) In(ranges []Prefix) bool {
	if len(ranges) == 0 {
		return false
	}
	digits := strconv.FormatUint(uint64(n), 10)
	for _, prefix := range ranges {
		if strings.HasPrefix(digits, string(prefix)) {
			return true
		}
	}
	return false
}
