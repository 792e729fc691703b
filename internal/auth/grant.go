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
	"swapd/internal/storage/seal"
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

	// For the built-in issuer: the client's generation when the token was made, and which key made it.
	generation int
	signedWith seal.Key
	// undated says that an outside token does not say when it was issued.
	undated bool
	// withdrawn is the scopes that the operator has taken from the client, whatever its tokens say.
	withdrawn []string
}

// Allows reports whether the grant holds a scope, or the whole of its API.
func (g *Grant) Allows(scope string) bool {
	return Covers(g.Scopes, scope) && !slices.Contains(g.withdrawn, scope)
}

// Require returns why the grant does not allow a scope, or nil.
func (g *Grant) Require(scope string) error {
	switch {
	case g.Allows(scope):
		return nil
	case Covers(g.Scopes, scope):
		return errors.New("the operator has withdrawn the scope " + scope + " from this client")
	}
	return errors.New("the access token lacks the scope " + scope)
}

// Covers reports whether one of held is the scope itself or the name of its API.
func Covers(held []string, scope string) bool {
	scope = currentName(scope)
	api := APIOf(scope)
	return slices.ContainsFunc(held, func(h string) bool { return h == api || currentName(h) == scope })
}

// APIOf returns the API that a scope belongs to.
func APIOf(scope string) string {
	api, _, _ := strings.Cut(currentName(scope), ":")
	return api
}

// currentName translates the scopes of SIM Swap v0.
func currentName(scope string) string {
	switch scope {
	case "check-sim-swap":
		return "sim-swap:check"
	case "retrieve-sim-swap-date":
		return "sim-swap:retrieve-date"
	}
	return scope
}

var purposePattern = regexp.MustCompile(`^dpv:[a-zA-Z0-9]+$`)

// IsPurpose reports whether text names a purpose of the W3C's Data Privacy Vocabulary, as CAMARA writes it.
func IsPurpose(text string) bool { return len(text) <= 128 && purposePattern.MatchString(text) }

// splitScope takes the purpose out of a scope parameter, which has it as "dpv:Purpose scope" or as
// "dpv:Purpose#scope". It drops "openid", and "offline_access", which asks for a refresh token that an issuer may withhold.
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
		if item != "" && item != "openid" && item != "offline_access" && !slices.Contains(scopes, item) {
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
