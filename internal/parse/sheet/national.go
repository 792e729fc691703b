package sheet

import (
	"bytes"
	"strconv"
	"sync"

	"github.com/nyaruka/phonenumbers"

	"swapd/internal/ident"
)

var nationalLengths sync.Map // Of country code to int.

// NationalLength returns how many digits a mobile number has in a country whose national numbers do not start with 0.
// There, only its length tells a national number from an international one. It returns 0 for other countries.
func NationalLength(countryCode string) int {
	if countryCode == "" {
		return 0
	}
	if known, ok := nationalLengths.Load(countryCode); ok {
		return known.(int)
	}
	code, _ := strconv.Atoi(countryCode)
	region, length := phonenumbers.GetRegionCodeForCountryCode(code), 0
	example := phonenumbers.GetExampleNumberForType(region, phonenumbers.MOBILE)
	if example != nil && phonenumbers.GetNddPrefixForRegion(region, true) != "0" {
		length = len(phonenumbers.GetNationalSignificantNumber(example))
	}
	nationalLengths.Store(countryCode, length)
	return length
}

// ParseNumber is ident.ParseNumber that also knows national numbers by their length.
func ParseNumber(text []byte, countryCode string) (ident.Number, error) {
	number, err := ident.ParseNumber(text, countryCode)
	length := NationalLength(countryCode)
	if err != nil || length == 0 || isInternational(text) {
		return number, err
	}
	if digits := number.String()[1:]; len(digits) == length {
		return ident.ParseE164("+" + countryCode + digits)
	}
	return number, nil
}

// isInternational reports whether a number's spelling says that it has its country code.
func isInternational(text []byte) bool {
	first := bytes.IndexAny(text, "+0123456789")
	return first >= 0 && (text[first] == '+' || text[first] == '0') || bytes.HasPrefix(text, []byte("msisdn-"))
}
