package camara

import (
	"net/http"
	"strings"

	"github.com/labstack/echo/v4"

	"swapd/internal/auth"
	"swapd/internal/camara/httpjson"
	"swapd/internal/ident"
)

// Route is one operation of an API.
type Route struct {
	Method, Path string
	// Scope is what a token must allow. Every valid token passes AnyToken, and a Public route needs none.
	Scope string
	// TokenHeader names a header that may carry the token in place of Authorization.
	TokenHeader string
	Handle      func(*Call) error
}

// What a Route can have for a scope.
const (
	AnyToken = "any token"
	Public   = "public"
)

// Call is a request that has been admitted.
type Call struct {
	echo.Context
	Grant *auth.Grant
	// Gateway is set on the routes for clients of a gateway, and OptionalPlus where numbers may lack their +.
	Gateway, OptionalPlus bool

	// Line and Outcome are for the audit log.
	Line    ident.Number
	Outcome string
}

// Respond writes a JSON response.
func Respond[B any](c echo.Context, status int, body B) error {
	data, err := httpjson.Encode(body)
	if err != nil {
		return err
	}
	return RespondRaw(c, status, data)
}

// RespondRaw writes a response that is JSON already.
func RespondRaw(c echo.Context, status int, data []byte) error {
	httpjson.WriteRaw(c.Response(), status, data)
	return nil
}

// Number reads a phone number that a request holds.
func (c *Call) Number(text string) (ident.Number, error) {
	if c.OptionalPlus && !strings.HasPrefix(text, "+") {
		text = "+" + text
	}
	number, err := ident.ParseE164(text)
	if err != nil {
		return 0, Invalid("phoneNumber " + err.Error())
	}
	return number, nil
}

// Subject returns the line that a request is about: that of a three-legged token, or else the one in the body.
func (c *Call) Subject(phoneNumber *string) (line ident.Number, err error) {
	if phoneNumber != nil {
		if line, err = c.Number(*phoneNumber); err != nil {
			return 0, err
		}
	}
	switch {
	case line != 0 && c.Grant.Line != 0:
		return 0, Fail(http.StatusUnprocessableEntity, "UNNECESSARY_IDENTIFIER", "the access token already names the line: leave phoneNumber out")
	case line == 0 && c.Grant.Line == 0:
		return 0, Fail(http.StatusUnprocessableEntity, "MISSING_IDENTIFIER", "the access token names no line: send phoneNumber")
	}
	c.Line = max(line, c.Grant.Line)
	return c.Line, nil
}

// SubjectOrSame is Subject for the APIs that let the body repeat the token's number.
func (c *Call) SubjectOrSame(phoneNumber *string) (ident.Number, error) {
	if phoneNumber != nil && c.Grant.Line != 0 {
		line, err := c.Number(*phoneNumber)
		if err != nil {
			return 0, err
		}
		if line != c.Grant.Line {
			return 0, Fail(http.StatusForbidden, "INVALID_TOKEN_CONTEXT", "the access token is for another phone number")
		}
		phoneNumber = nil
	}
	return c.Subject(phoneNumber)
}

// TwoLegged refuses a token that speaks for a subscriber, on a route that is about more than one.
func (c *Call) TwoLegged() error {
	if c.Grant.Line != 0 {
		return Denied("this route takes a two-legged token")
	}
	return nil
}

// ErrUnknownLine is the error of a number that belongs to none of the operator's subscribers.
var ErrUnknownLine = Fail(http.StatusNotFound, "IDENTIFIER_NOT_FOUND", "the phone number is not one of this operator's")

// Coverage is the numbers that the operator serves.
type Coverage struct {
	// Own is the operator's ranges. If empty, any number may be its own.
	Own      []ident.Prefix
	Excluded []ident.Prefix
}

// Excludes returns the error for a line that the service is not offered on, or nil.
func (c Coverage) Excludes(line ident.Number) error {
	if line.In(c.Excluded) {
		return NotApplicable("the service is not offered for this phone number")
	}
	return nil
}

// Foreign returns the error for an unknown line outside the operator's ranges, or nil. A known line is
// the operator's wherever its number lies, since numbers are ported.
func (c Coverage) Foreign(line ident.Number, known bool) error {
	if !known && len(c.Own) > 0 && !line.In(c.Own) {
		return ErrUnknownLine
	}
	return nil
}

// Check is Excludes and then Foreign.
func (c Coverage) Check(line ident.Number, known bool) error {
	if err := c.Excludes(line); err != nil {
		return err
	}
	return c.Foreign(line, known)
}
