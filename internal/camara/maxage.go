package camara

import (
	"bytes"
	"regexp"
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
			stray = isName && isAgeName(text) || !isName && period.MatchString(text)
		}
		if stray && d.StackPointer() != "/phoneNumber" {
			return Invalid(name(d.StackPointer()) + " is not a property of this request, and may be meant as maxAge: send maxAge, in hours")
		}
	}
}

// RefuseAgeInQuery returns an error if a request has in its URL what belongs in its body as maxAge.
func RefuseAgeInQuery(c *Call) error {
	if c.Request().URL.RawQuery == "" {
		return nil
	}
	for key := range c.QueryParams() {
		if isAgeName(key) {
			return Invalid("maxAge goes in the body, not in the URL")
		}
	}
	return nil
}

func isAgeName(key string) bool { return strings.HasPrefix(strings.ToLower(key), "max") }

// period matches a length of time in quotes, such as "300", "300h" or "P13D", and not an identifier made of digits.
var period = regexp.MustCompile(`(?i)^\s*(\d{1,6}(\.\d+)?\s*(h|hrs?|hours?|d|days?)?|PT?\d+[DHW]\w*)\s*$`)
