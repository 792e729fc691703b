package api

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"swapd/internal/camara"
)

// queryParameters are those of a request's URL.
type queryParameters struct{ url.Values }

// readQuery refuses any parameter but the known ones: a filter that was ignored would give a wrong list.
func readQuery(c *camara.Call, known ...string) (queryParameters, error) {
	values, err := url.ParseQuery(c.Request().URL.RawQuery)
	for name, all := range values {
		if !slices.Contains(known, name) || len(all) > 1 {
			err = strconv.ErrSyntax
		}
	}
	if err != nil {
		return queryParameters{}, camara.Invalid("the query may have each of these once: " + strings.Join(known, ", "))
	}
	return queryParameters{values}, nil
}

func (p queryParameters) integer(name string, fallback, most int) (int, error) {
	if !p.Has(name) {
		return fallback, nil
	}
	n, err := strconv.Atoi(p.Get(name))
	if err != nil || n < 1 || n > most || len(p.Values[name]) > 1 {
		return 0, camara.Invalid(name + " must be a whole number from 1 to " + strconv.Itoa(most))
	}
	return n, nil
}

// number returns the text of a phone number, or nil.
func (p queryParameters) number(name string) *string {
	if !p.Has(name) {
		return nil
	}
	return new(p.withPlus(name))
}

func (p queryParameters) time(name string) (*camara.Time, error) {
	if !p.Has(name) {
		return nil, nil
	}
	var t camara.Time
	if err := t.UnmarshalJSON([]byte(strconv.Quote(p.withPlus(name)))); err != nil {
		return nil, camara.Invalid(name + " must be " + err.Error())
	}
	return &t, nil
}

// withPlus restores a + that was not encoded, and so has become a space.
func (p queryParameters) withPlus(name string) string {
	return strings.Replace(p.Get(name), " ", "+", 1)
}
