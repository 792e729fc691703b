package consent

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"swapd/internal/auth"
	"swapd/internal/ident"
	"swapd/internal/parse/datetime"
	"swapd/internal/parse/sheet"
)

const maxScopes = 32

// ErrRecord is wrapped by the errors of a record that cannot be stored.
var ErrRecord = errors.New("invalid consent")

// Columns returns the columns of a file of consents.
func Columns() []sheet.Column {
	return []sheet.Column{
		sheet.PhoneColumn,
		{Names: []string{"clientId", "client"}},
		{Names: []string{"purpose"}},
		{Names: []string{"apis", "api", "scopes", "scope"}, IsList: true},
		{Names: []string{"status", "state"}},
		{Names: []string{"expirationDate", "expires", "expiresAt", "expiry"}, IsDate: true},
	}
}

// Parser reads rows of Columns.
type Parser struct {
	CountryCode string
	Times       datetime.Parser
}

// Parse returns the record of a row.
func (p Parser) Parse(cells [][]byte) (r Record, err error) {
	if r.Line, err = sheet.Phone(cells[0], p.CountryCode); err != nil {
		return r, err
	}
	r.Client = string(cells[1])
	r.Purpose = string(cells[2])
	r.Status = strings.ToLower(string(cells[4]))
	r.Status = cmp.Or(map[string]string{"revoked": denied, "withdrawn": denied}[r.Status], r.Status)
	for scope := range strings.FieldsFuncSeq(string(cells[3]), func(r rune) bool { return strings.ContainsRune(" ,;", r) }) {
		if api := auth.APIOf(scope); !slices.Contains(r.APIs, api) {
			r.APIs = append(r.APIs, api)
		}
	}
	if len(cells[5]) > 0 {
		expires, err := p.Times.Time(string(cells[5]))
		if err != nil {
			return r, fmt.Errorf("expirationDate %w", err)
		}
		r.Expires = ident.At(expires)
	}
	return r, r.check()
}

func (r Record) check() error {
	var fault string
	switch {
	case r.Line == 0:
		fault = "phoneNumber is missing"
	case r.Client == "" || len(r.Client) > 256:
		fault = "clientId must name a client"
	case !auth.IsPurpose(r.Purpose):
		fault = "purpose must be one such as dpv:FraudPreventionAndDetection"
	case !slices.Contains([]string{granted, denied, objected, pending}, r.Status):
		fault = "status must be granted, denied, objected or pending"
	case r.Expires < 0 || r.Expires.Time().Year() > 9999:
		fault = "expirationDate must be from 1970 to 9999"
	case r.APIs != nil && len(r.APIs) == 0, len(r.APIs) > maxScopes, slices.ContainsFunc(r.APIs, func(api string) bool { return uses[api] == "" }):
		// A refusal for an API that is misspelled would refuse nothing.
		fault = "apis must be left out, or be among " + strings.Join(slices.Sorted(maps.Keys(uses)), ", ")
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrRecord, fault)
}

// checkClient catches a name in the wrong case. A client need not be registered, but a refusal for one that does not exist
// would refuse nothing.
func (r Record) checkClient(registered []auth.Settings) error {
	meant := slices.IndexFunc(registered, func(c auth.Settings) bool { return strings.EqualFold(c.Name, r.Client) })
	if meant >= 0 && !slices.ContainsFunc(registered, func(c auth.Settings) bool { return c.Name == r.Client }) {
		return fmt.Errorf("%w: clientId must be written as it is registered: %s", ErrRecord, registered[meant].Name)
	}
	return nil
}
