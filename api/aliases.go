package api

import (
	"net/http"
	"slices"
	"strings"

	"github.com/labstack/echo/v4"

	"swapd/internal/camara"
	"swapd/subscriptions"
)

// alias serves the routes under one prefix under another too, as another version or by another name.
type alias struct {
	of, at  string
	version camara.Version
	// renames maps the last parts of paths that differ.
	renames map[string]string
	// only, if set, is the paths under the prefix that it serves.
	only []string
}

var (
	simSwapV1 = camara.Version{SameNumber: true, NullIfUnseen: true, Errors: map[string]camara.Error{
		"OUT_OF_RANGE":           {Status: http.StatusBadRequest, Code: "INVALID_ARGUMENT"},
		"IDENTIFIER_NOT_FOUND":   {Status: http.StatusNotFound, Code: "NOT_FOUND"},
		"MISSING_IDENTIFIER":     {Status: http.StatusUnprocessableEntity, Code: "UNIDENTIFIABLE_PHONE_NUMBER"},
		"SERVICE_NOT_APPLICABLE": {Status: http.StatusUnprocessableEntity, Code: "NOT_SUPPORTED"},
	}}
	// simSwapV0 has no 422, and no null.
	simSwapV0 = camara.Version{SameNumber: true, OptionalPlus: true, OmitsNull: true, Errors: map[string]camara.Error{
		"OUT_OF_RANGE":           {Status: http.StatusBadRequest, Code: "INVALID_ARGUMENT"},
		"MISSING_IDENTIFIER":     {Status: http.StatusBadRequest, Code: "INVALID_ARGUMENT"},
		"IDENTIFIER_NOT_FOUND":   {Status: http.StatusNotFound, Code: "SIM_SWAP.UNKNOWN_PHONE_NUMBER"},
		"SERVICE_NOT_APPLICABLE": {Status: http.StatusNotFound, Code: "SIM_SWAP.UNKNOWN_PHONE_NUMBER"},
	}}
	subscriptionsV02 = camara.Version{Name: subscriptions.Version02, Errors: map[string]camara.Error{
		"INVALID_SINK": {Status: http.StatusBadRequest, Code: "INVALID_ARGUMENT"},
	}}
)

var aliases = slices.Concat([]alias{
	{of: "/device-swap/v1", at: "/device-swap/vwip"},
	{of: "/device-swap/v1", at: "/device-swap/v0.2", version: camara.Version{OptionalPlus: true}},
	{of: "/sim-swap/v2", at: "/sim-swap/v1", version: simSwapV1},
	{of: "/sim-swap/v2", at: "/sim-swap/v0", version: simSwapV0},
	{of: "/sim-swap-subscriptions/v0.3", at: "/sim-swap-subscriptions/v0.2", version: subscriptionsV02},
	{of: "/sponsored-data/vwip", at: "/sponsored-data/v1.0.0", renames: map[string]string{"/active-sponsorships": "/active-sponsorship-list"}},

	// The paths that the generated CAMARA SDKs call.
	{of: "/device-swap/v1", at: "/deviceswap"},
	{of: "/sim-swap-subscriptions/v0.3", at: "/simswap"},
	{of: "/kyc-match/v0.4", at: "/knowyourcustomermatch"},
	{of: "/kyc-age-verification/v0.2", at: "/knowyourcustomerageverification"},
	{of: "/kyc-tenure/v0.2", at: "/tenure"},

	// Where Telefónica's SDK logs in.
	{of: "/oauth2", at: "", only: []string{"token", "bc-authorize"}},
}, gatewayAliases())

// gatewayPrefixes start the paths for clients of MasMovil's gateway, where errors have another shape.
var gatewayPrefixes = []string{"/v0/orgs/", "/v1/orgs/"}

func gatewayAliases() (all []alias) {
	for _, prefix := range gatewayPrefixes {
		for _, of := range []string{"/device-swap/v1", "/sim-swap/v2", "/kyc-match/v0.4", "/kyc-age-verification/v0.2", "/kyc-tenure/v0.2", "/consent-info/v0.2"} {
			all = append(all, alias{of: of, at: prefix + ":org/" + firstSegment(of), version: camara.Version{Gateway: true}})
		}
	}
	return all
}

func isGatewayPath(path string) bool {
	return slices.ContainsFunc(gatewayPrefixes, func(prefix string) bool { return strings.HasPrefix(path, prefix) })
}

func firstSegment(path string) string {
	segment, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return segment
}

func (a alias) rewrite(path string) (string, bool) {
	rest, ok := strings.CutPrefix(path, a.of+"/")
	path = a.at + "/" + rest
	for old, renamed := range a.renames {
		if start, found := strings.CutSuffix(path, old); found {
			path = start + renamed
		}
	}
	return path, ok && (a.only == nil || slices.Contains(a.only, rest))
}

// Nokia's SDK puts passthroughPrefix and the API's name before each path, and its credential in passthroughHeader.
const (
	passthroughPrefix = "/passthrough/camara/v1"
	passthroughHeader = "X-Rapidapi-Key"
)

// passthroughAPIs leaves out the operator's own routes, which a proxy may be keeping from the public by their paths.
var passthroughAPIs = []string{
	"device-swap", "sim-swap", "device-swap-subscriptions", "sim-swap-subscriptions",
	"kyc-match", "kyc-age-verification", "kyc-tenure", "consent-info",
}

// unwrapPassthrough turns a request of Nokia's SDK into a plain one, before routing.
func unwrapPassthrough(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		r := c.Request()
		rest, ok := strings.CutPrefix(r.URL.Path, passthroughPrefix+"/")
		if !ok {
			return next(c)
		}
		api := firstSegment(rest)
		if path := rest[len(api):]; firstSegment(path) == api && slices.Contains(passthroughAPIs, api) {
			r.URL.Path, r.URL.RawPath = path, ""
			if token, _ := cutBearer(r.Header.Get(passthroughHeader)); token != "" && r.Header.Get("Authorization") == "" {
				r.Header.Set("Authorization", "Bearer "+token)
			}
		}
		return next(c)
	}
}
