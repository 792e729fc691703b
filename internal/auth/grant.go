// Package auth knows the API's clients, issues their tokens, and verifies those or an outside issuer's.
//
// It fails closed: a token that cannot be checked is refused, and ErrUnavailable tells that apart from a
// token that is wrong.
package auth

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"swapd/internal/ident"
)

var (
	// ErrToken is wrapped by the errors of a token that is not, or no longer, valid.
	ErrToken = errors.New("the access token is not valid")
	// ErrUnavailable is wrapped when the issuer cannot be asked.
	ErrUnavailable = errors.New("the token issuer cannot be reached")
)

// Grant is what an access token allows.
type Grant struct {
	Client  string
	Scopes  []string
	Purpose string
	// Line is set in a three-legged token, which speaks for that one subscriber.
	Line            ident.Number
	Issued, Expires ident.Millis
	// IssuedAfter is the time of the line's latest revocation of tokens when this one was issued. It shows that
	// the token came later, even if that was in the same millisecond or on a node whose clock is behind.
	IssuedAfter ident.Millis

	generation int // Of the client, when the built-in issuer made the token.
}

// Allows reports whether the grant holds a scope, or the whole of its API.
func (g *Grant) Allows(scope string) bool { return Covers(g.Scopes, scope) }

// Covers reports whether one of held is the scope itself or the name of its API.
func Covers(held []string, scope string) bool {
	return slices.Contains(held, scope) || slices.Contains(held, APIOf(scope))
}

// APIOf returns the API that a scope belongs to.
func APIOf(scope string) string {
	api, _, _ := strings.Cut(scope, ":")
	return api
}

var purposePattern = regexp.MustCompile(`^dpv:[a-zA-Z0-9]+$`)

// IsPurpose reports whether text names a purpose of the W3C's Data Privacy Vocabulary, as CAMARA writes it.
func IsPurpose(text string) bool { return len(text) <= 128 && purposePattern.MatchString(text) }

// splitScope takes the purpose out of a scope parameter, which has it as "dpv:Purpose scope" or as
// "dpv:Purpose#scope". It drops "openid".
func splitScope(parameter string) (scopes []string, purpose string, err error) {
	for item := range strings.FieldsSeq(parameter) {
		if strings.HasPrefix(item, "dpv:") {
			var named string
			named, item, _ = strings.Cut(item, "#")
			if !IsPurpose(named) || purpose != "" && purpose != named {
				return nil, "", errors.New("the scope must name one purpose, such as dpv:FraudPreventionAndDetection")
			}
			purpose = named
		}
		if item != "" && item != "openid" && !slices.Contains(scopes, item) {
			scopes = append(scopes, item)
		}
	}
	return scopes, purpose, nil
}

// Consent is whether a subscriber allows what a three-legged grant asks.
type Consent uint8

// The states of consent.
const (
	Given Consent = iota
	Pending
	Refused
)
