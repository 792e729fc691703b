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

// Version is how one way of calling an API differs from the one that the handlers are written for.
type Version struct {
	// Name is set for a version whose subscriptions get other events.
	Name string
	// Gateway is set on the routes for clients of a gateway.
	Gateway bool
	// OptionalPlus lets a number lack its +, and SameNumber lets the body repeat a three-legged token's.
	OptionalPlus, SameNumber bool
	// NullIfUnseen gives a null date for a number in the operator's ranges that has never attached. OmitsNull leaves out a
	// date that is null.
	NullIfUnseen, OmitsNull bool
	// Errors has, by code, the status and code that this version has in its place.
	Errors map[string]Error
}

// Permits returns until when a client may use an API on a line for a purpose, where 0 is without end, or else the
// response that refuses it.
type Permits func(client, purpose, api string, line ident.Number) (until ident.Millis, err error)

// Call is a request that has been admitted.
type Call struct {
	echo.Context
	Grant *auth.Grant
	// API is the name of the API that is called, as its scopes have it.
	API string
	Version
	// Permits may be nil if no subscriber's consent is kept.
	Permits Permits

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

// Subject returns the line that a request is about: that of a three-legged token, or else the one in the body. It fails if
// the subscriber does not allow the request.
func (c *Call) Subject(phoneNumber *string) (ident.Number, error) {
	return c.subject(phoneNumber, c.SameNumber)
}

// SubjectOrSame is Subject for the APIs that let the body repeat the token's number.
func (c *Call) SubjectOrSame(phoneNumber *string) (ident.Number, error) {
	return c.subject(phoneNumber, true)
}

func (c *Call) subject(phoneNumber *string, mayRepeat bool) (line ident.Number, err error) {
	if phoneNumber != nil {
		if line, err = c.Number(*phoneNumber); err != nil {
			return 0, err
		}
	}
	switch both := line != 0 && c.Grant.Line != 0; {
	case both && !mayRepeat:
		return 0, Fail(http.StatusUnprocessableEntity, "UNNECESSARY_IDENTIFIER", "the access token already names the line: leave phoneNumber out")
	case both && line != c.Grant.Line:
		return 0, Fail(http.StatusForbidden, "INVALID_TOKEN_CONTEXT", "the access token is for another phone number")
	case line == 0 && c.Grant.Line == 0:
		return 0, Fail(http.StatusUnprocessableEntity, "MISSING_IDENTIFIER", "the access token names no line: send phoneNumber")
	}
	c.Line = max(line, c.Grant.Line)
	if _, err := c.Consent(c.Line); err != nil {
		return 0, err
	}
	return c.Line, nil
}

// Consent returns until when a line's subscriber allows this request, where 0 is without end, or else the response that
// refuses it.
func (c *Call) Consent(line ident.Number) (until ident.Millis, err error) {
	return c.ConsentTo(c.API, line)
}

// ConsentTo is Consent for a route that stands for another API.
func (c *Call) ConsentTo(api string, line ident.Number) (until ident.Millis, err error) {
	if c.Permits == nil {
		return 0, nil
	}
	return c.Permits(c.Grant.Client, c.Grant.Purpose, api, line)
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
