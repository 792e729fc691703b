package sheet

import (
	"bytes"
	"slices"
	"strconv"
	"sync"

	"github.com/nyaruka/phonenumbers"

	"swapd/internal/ident"
)

// Plan is what is needed to tell a country's national numbers from international ones that lack their +.
type Plan struct {
	countryCode, region string
	// trunk is what national callers dial first, if anything.
	trunk string
	// length is that of a mobile number, without trunk or country code.
	length int
}

var plans sync.Map // Of country code to *Plan.

// PlanOf returns the plan of a country code. For an empty one it returns nil, which takes no number for national.
func PlanOf(countryCode string) *Plan {
	if countryCode == "" {
		return nil
	}
	if known, ok := plans.Load(countryCode); ok {
		return known.(*Plan)
	}
	code, _ := strconv.Atoi(countryCode)
	p := &Plan{countryCode: countryCode, region: phonenumbers.GetRegionCodeForCountryCode(code), trunk: "0"}
	if example := phonenumbers.GetExampleNumberForType(p.region, phonenumbers.MOBILE); example != nil {
		p.trunk = phonenumbers.GetNddPrefixForRegion(p.region, true)
		p.length = len(phonenumbers.GetNationalSignificantNumber(example))
	}
	plans.Store(countryCode, p)
	return p
}

// IsInternational reports whether a number plainly has its country code.
func (p *Plan) IsInternational(text []byte) bool {
	if p == nil || len(text) > 0 && text[0] == '+' {
		return true
	}
	return len(text) == len(p.countryCode)+p.length && string(text[:len(p.countryCode)]) == p.countryCode
}

// IsWholeNational reports whether digits have the length of a national number, in a country that writes those
// without a leading 0.
func (p *Plan) IsWholeNational(digits []byte) bool {
	return p != nil && p.trunk != "0" && len(digits) == p.length
}

// ParseNumber is ident.ParseNumber that also knows the national numbers that do not start with a trunk prefix of 0.
func ParseNumber(text []byte, countryCode string) (ident.Number, error) {
	number, err := ident.ParseNumber(text, countryCode)
	p := PlanOf(countryCode)
	if err != nil || p == nil || bytes.ContainsRune(text, '+') || bytes.HasPrefix(text, []byte("msisdn-")) {
		return number, err
	}
	digits := slices.DeleteFunc(bytes.Clone(text), func(c byte) bool { return c < '0' || c > '9' })
	switch {
	case p.IsInternational(digits), bytes.HasPrefix(digits, []byte("00")), digits[0] == '0' && p.trunk == "0":
		return number, nil
	case p.IsWholeNational(digits):
		return ident.ParseE164("+" + countryCode + string(digits))
	}
	// What is left is rare, and the library's answer takes microseconds.
	if national, ok := p.asNational(string(digits)); ok {
		return ident.ParseE164(phonenumbers.Format(national, phonenumbers.E164))
	}
	return number, nil
}

// asNational reads digits as a national number if they are a mobile one, or could be and make no sense otherwise.
func (p *Plan) asNational(digits string) (*phonenumbers.PhoneNumber, bool) {
	national, err := phonenumbers.Parse(digits, p.region)
	if err != nil || strconv.Itoa(int(national.GetCountryCode())) != p.countryCode {
		return nil, false
	}
	if kind := phonenumbers.GetNumberType(national); kind == phonenumbers.MOBILE || kind == phonenumbers.FIXED_LINE_OR_MOBILE {
		return national, true
	}
	international, err := phonenumbers.Parse("+"+digits, "")
	isForeign := err == nil && phonenumbers.IsValidNumber(international)
	return national, !isForeign && len(phonenumbers.GetNationalSignificantNumber(national)) == p.length
}

// IsPossible reports whether a number has a country code, and a length that numbers have in that country.
func IsPossible(number ident.Number) bool {
	parsed, err := phonenumbers.Parse(number.String(), "")
	return err == nil && phonenumbers.IsPossibleNumberWithReason(parsed) == phonenumbers.IS_POSSIBLE
}
