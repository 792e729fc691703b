package kyc

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"swapd/internal/parse/datetime"
	"swapd/internal/parse/sheet"
)

var contractTypes = []string{"PAYG", "PAYM", "Business"}

// shorthands are how exports often write a choice.
var shorthands = map[string]string{"m": "male", "f": "female", "prepaid": "payg", "postpaid": "paym", "driverlicense": "driverlicence"}

// Columns returns the columns of a file of subscribers: the number, the attributes, then the contract.
func Columns() []sheet.Column {
	columns := []sheet.Column{sheet.PhoneColumn}
	for _, a := range attributes {
		columns = append(columns, sheet.Column{Names: slices.Concat([]string{a.name}, a.synonyms), IsDate: a.isDate})
	}
	columns = append(columns, sheet.Column{Names: []string{"tenureStart", "customerSince"}, IsDate: true})
	for _, name := range []string{"contractType", "verifiedStatus", "contentLock", "parentalControl"} {
		columns = append(columns, sheet.Column{Names: []string{name}})
	}
	return columns
}

// Parser reads rows of Columns.
type Parser struct {
	CountryCode string
	Dates       datetime.Parser
}

// Parse returns the subscriber of a row.
func (p Parser) Parse(cells [][]byte) (s Subscriber, err error) {
	if s.Line, err = sheet.Phone(cells[0], p.CountryCode); err != nil {
		return s, err
	}
	var problems []error
	next := func(name string, parse func(string) (string, error)) string {
		cells = cells[1:]
		text := string(cells[0])
		if text == "" || text == "NULL" || text == `\N` {
			return ""
		}
		value, err := parse(text)
		if err != nil {
			problems = append(problems, fmt.Errorf("%s %w", name, err))
		}
		return value
	}
	for _, a := range attributes {
		parse := func(text string) (string, error) { return text, nil }
		switch {
		case a.isDate:
			parse = p.date
		case a.choices != nil:
			parse = oneOf(a.choices)
		case a.numeric:
			parse = func(text string) (string, error) { return strings.TrimSuffix(text, ".0"), nil }
		}
		a.of(&s.Identity).Value = next(a.name, parse)
	}
	s.TenureStart = next("tenureStart", p.date)
	s.ContractType = next("contractType", oneOf(contractTypes))
	flag := func(name string) *bool {
		if text := next(name, yesOrNo); text != "" {
			return new(text == "true")
		}
		return nil
	}
	s.VerifiedStatus = flag("verifiedStatus")
	s.ContentLock = flag("contentLock")
	s.ParentalControl = flag("parentalControl")
	if len(problems) > 0 {
		return s, problems[0]
	}
	return s, s.check()
}

func (p Parser) date(text string) (string, error) {
	day, err := p.Dates.Date(text)
	return day.Format(time.DateOnly), err
}

func oneOf(choices []string) func(string) (string, error) {
	return func(text string) (string, error) {
		for _, choice := range choices {
			if folded := sheet.Fold(text); sheet.Fold(choice) == folded || sheet.Fold(choice) == shorthands[folded] {
				return choice, nil
			}
		}
		return "", errors.New("must be one of " + strings.Join(choices, ", "))
	}
}

func yesOrNo(text string) (string, error) {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "1":
		return "true", nil
	case "false", "f", "no", "n", "0":
		return "false", nil
	case "not_available":
		return "", nil
	}
	return "", errors.New("must be true or false")
}
