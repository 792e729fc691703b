package sheet

import (
	"bytes"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"unicode/utf8"

	"golang.org/x/text/width"

	"swapd/internal/ident"
)

var (
	decimalPattern    = regexp.MustCompile(`^\s*(\+?\d+)[.,]00?\s*$`)
	groupedPattern    = regexp.MustCompile(`^\s*\d{1,3}(,\d{3})+(\.00?)?\s*$`)
	scientificPattern = regexp.MustCompile(`^\s*(\d)(?:[.,](\d+))?[eE]\+?(\d+)\s*$`)

	// ErrRounded is the error of a value whose last digits a spreadsheet has dropped.
	ErrRounded = errors.New("was rounded to scientific notation and has lost digits: export the column as text")
)

// Narrow replaces full-width digits and signs, as East Asian keyboards type them, by the usual ones.
func Narrow(text []byte) []byte {
	if slices.ContainsFunc(text, func(c byte) bool { return c >= utf8.RuneSelf }) {
		return width.Fold.Bytes(text)
	}
	return text
}

// WholeNumber undoes what a program does to an identifier that it takes for a quantity. Without it the
// ".0" of a float would pass for a separator and one more digit.
func WholeNumber(text []byte) ([]byte, error) {
	text = Narrow(text)
	if bytes.IndexByte(text, '.') < 0 && bytes.IndexByte(text, ',') < 0 {
		return text, nil
	}
	if m := decimalPattern.FindSubmatch(text); m != nil {
		return m[1], nil
	}
	if groupedPattern.Match(text) {
		whole, _, _ := bytes.Cut(text, []byte("."))
		return bytes.ReplaceAll(whole, []byte(","), nil), nil
	}
	if m := scientificPattern.FindSubmatch(text); m != nil {
		if exponent, _ := strconv.Atoi(string(m[3])); exponent != len(m[2]) {
			return nil, ErrRounded
		}
		return slices.Concat(m[1], m[2]), nil
	}
	return text, nil
}

// PhoneColumn is the column of a line's number, in every kind of file.
var PhoneColumn = Column{Names: []string{
	"phoneNumber", "msisdn", "phone", "phoneNo", "number", "mobile", "mobileNumber", "mobileNo", "mobilePhone", "telephone", "telephoneNumber", "tel",
}}

// Phone reads a cell of that column.
func Phone(cell []byte, countryCode string) (ident.Number, error) {
	if len(cell) == 0 {
		return 0, errors.New("phoneNumber is missing")
	}
	text, err := WholeNumber(cell)
	if err != nil {
		return 0, errors.New("phoneNumber " + err.Error())
	}
	return ParseNumber(text, countryCode)
}
