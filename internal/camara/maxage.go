package camara

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// RefuseStrayAge is for a body without maxAge, none of whose known properties is a number. It returns an error if the body
// has what may have been meant as one, such as "maxAgeHours": 300. The default in its place could turn a yes into a no.
func RefuseStrayAge(body []byte) error {
	if bytes.Count(body, []byte(":")) == 1 && bytes.HasPrefix(body, []byte(`{"phoneNumber":`)) {
		return nil // The usual request.
	}
	for d := jsontext.NewDecoder(bytes.NewReader(body)); ; {
		token, err := d.ReadToken()
		if err != nil {
			return nil //nolint:nilerr // The end.
		}
		stray := token.Kind() == '0'
		if token.Kind() == '"' {
			text := token.String()
			within, count := d.StackIndex(d.StackDepth())
			isName := within == '{' && count%2 == 1
			stray = isName && strings.HasPrefix(strings.ToLower(text), "max") || !isName && isShortNumber(text)
		}
		if stray && d.StackPointer() != "/phoneNumber" {
			return Invalid(name(d.StackPointer()) + " is not a property of this request, and may be meant as maxAge: send maxAge, in hours")
		}
	}
}

// isShortNumber tells a number of hours or minutes in quotes from an identifier made of digits.
func isShortNumber(text string) bool {
	_, err := strconv.ParseUint(strings.TrimSpace(text), 10, 18)
	return err == nil
}
