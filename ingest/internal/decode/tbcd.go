package decode

import (
	"bytes"
	"encoding/hex"
	"errors"
	"regexp"
	"slices"

	"swapd/internal/ident"
)

var errTBCD = errors.New("is not TBCD: pairs of hex digits, with F as filler")

// fromTBCD reads the digits of 3GPP TS 29.002: two to an octet, low nibble first, padded with F.
func fromTBCD(text []byte) ([]byte, error) {
	text = bytes.TrimPrefix(bytes.ToLower(text), []byte("0x"))
	text = slices.DeleteFunc(text, func(c byte) bool { return c == ' ' || c == ':' })
	if len(text)%2 != 0 {
		return nil, errTBCD
	}
	for i := 0; i < len(text); i += 2 {
		text[i], text[i+1] = text[i+1], text[i]
	}
	return bytes.TrimRight(text, "f"), nil
}

// cutNumberType removes the octet that starts an AddressString, from digits that have been swapped back. 91 says that
// the number is international, A1 that it is national, and 81 nothing. Swapped, 91 and 81 read as the start of a North
// American number, but those all have 11 digits.
func cutNumberType(digits []byte) []byte {
	const northAmerican = 11
	switch {
	case bytes.HasPrefix(digits, []byte("1a")):
		return append([]byte("0"), bytes.TrimPrefix(digits[2:], []byte("0"))...)
	case len(digits) == northAmerican:
		return digits
	case bytes.HasPrefix(digits, []byte("19")):
		return append([]byte("+"), digits[2:]...)
	}
	return bytes.TrimPrefix(digits, []byte("18"))
}

// looksSwapped reports whether a number is an AddressString that was taken for plain digits: it starts with the
// octet 91, and has an even length that no Indian number has.
func looksSwapped(number ident.Number) bool { return number >= 91e12 && number < 92e12 }

var (
	errSwapped = errors.New("looks like nibble-swapped hex: set --tbcd")
	// swappedFiller matches an odd count of swapped digits, whose filler comes before the last.
	swappedFiller = regexp.MustCompile(`^(0x)?([aA]1)?(\d\d)+[fF]\d$`)
)

// fromOctets reads text that FreeRADIUS has written in hex, because its dictionary has the attribute as octets.
func fromOctets(text []byte) []byte {
	if encoded, isHex := bytes.CutPrefix(text, []byte("0x")); isHex {
		if plain, err := hex.AppendDecode(nil, encoded); err == nil && len(bytes.Trim(plain, "+0123456789")) == 0 {
			return plain
		}
	}
	return text
}
