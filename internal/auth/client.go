package auth

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"swapd/internal/ident"
)

// Basis is the legal ground on which a client may use a subscriber's data for a purpose.
type Basis string

// The bases.
const (
	// NeedsConsent is opt-in, and MayObject opt-out.
	NeedsConsent Basis = "consent"
	MayObject    Basis = "objection"
)

// The three-legged grants, as a client's settings name them.
const (
	grantCIBA      = "ciba"
	grantJWTBearer = "jwt-bearer"
)

// The ways in which a client may be made to log in.
const (
	PrivateKeyJWT = "private_key_jwt"
	// AnyAuthMethod lifts that in an update. It is stored as nothing.
	AnyAuthMethod = "any"
)

// Settings are what the operator decides about a client.
type Settings struct {
	Name   string   `json:"client_id"`
	Scopes []string `json:"scopes,omitzero"`
	// Keys is a JWK set of its public keys, for private_key_jwt and the JWT bearer grant.
	Keys     jsontext.Value   `json:"jwks,omitzero"`
	Grants   []string         `json:"grants,omitzero"`
	Purposes map[string]Basis `json:"purposes,omitzero"`
	// Callbacks are where a subscriber may be sent after giving or refusing consent.
	Callbacks []string `json:"callback_urls,omitzero"`
	// RateLimit is in requests a second. If nil the server's applies; 0 is none.
	RateLimit *float64 `json:"rate_limit,omitzero"`
	// ClientCredentials, if false, leaves it only three-legged tokens, from whichever issuer.
	ClientCredentials *bool `json:"client_credentials,omitzero"`
	// AuthMethod, if PrivateKeyJWT, makes its secret useless.
	AuthMethod string `json:"token_endpoint_auth_method,omitzero"`
}

// has reports whether the client may ask for a scope or a purpose.
func (s Settings) has(name string) bool { return Covers(s.Scopes, name) || s.Purposes[name] != "" }

func (s Settings) mayBeTwoLegged() bool { return s.ClientCredentials == nil || *s.ClientCredentials }

// withoutDefaults leaves out the settings that have their default, so that nodes of the first release can read the rest.
func (s Settings) withoutDefaults() Settings {
	if s.mayBeTwoLegged() {
		s.ClientCredentials = nil
	}
	if s.AuthMethod == AnyAuthMethod {
		s.AuthMethod = ""
	}
	return s
}

// client is a client as stored. The record stays after a removal, so that old tokens stay invalid.
type client struct {
	Settings
	SecretHash []byte `json:"secretHash,omitzero"`
	Removed    bool   `json:"removed,omitzero"`
	// Generation counts its removals and revocations. A token is good only in the generation that it was issued in.
	// An outside issuer's token has none, and must be newer than RevokedAt.
	Generation int          `json:"generation,omitzero"`
	RevokedAt  ident.Millis `json:"revokedAt,omitzero"`
	// Withdrawn is the scopes and purposes that it has had and lost. Tokens that name them may still be about.
	Withdrawn []string `json:"withdrawn,omitzero"`
	// WebhookVersion counts the changes of its webhook secret. The previous secret signs too, until
	// WebhookOverlapEnd.
	WebhookVersion    int          `json:"webhook,omitzero"`
	WebhookOverlapEnd ident.Millis `json:"webhookBoth,omitzero"`
	// WebhookDataKey is the index of the data key that the secret was derived from, and PreviousWebhookDataKey the
	// previous secret's.
	WebhookDataKey         int `json:"webhookDataKey,omitzero"`
	PreviousWebhookDataKey int `json:"previousWebhookDataKey,omitzero"`
}

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,127}$`)

// ErrSettings is wrapped by the errors of settings that cannot be used.
var ErrSettings = errors.New("invalid settings")

func checkName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%w: a client's name is up to 128 letters, digits and . _ @ -", ErrSettings)
	}
	return nil
}

func checkScopes(scopes, known []string) error {
	for _, scope := range scopes {
		if !slices.ContainsFunc(known, func(k string) bool { return Covers([]string{scope}, k) }) {
			return fmt.Errorf("%w: there is no scope %q; these exist: %s", ErrSettings, scope, strings.Join(known, " "))
		}
	}
	return nil
}

func (s Settings) check(knownScopes []string) error {
	problems := []error{checkName(s.Name), checkScopes(s.Scopes, knownScopes)}
	fail := func(format, value string) { problems = append(problems, fmt.Errorf("%w: "+format, ErrSettings, value)) }
	for _, grant := range s.Grants {
		if grant != grantCIBA && grant != grantJWTBearer {
			fail("the grant %q is neither ciba nor jwt-bearer", grant)
		}
	}
	for purpose, basis := range s.Purposes {
		if !IsPurpose(purpose) || basis != NeedsConsent && basis != MayObject {
			fail("%q must be a purpose such as dpv:FraudPreventionAndDetection, with =consent or =objection", purpose)
		}
	}
	for _, callback := range s.Callbacks {
		if !safeCallback(callback) {
			fail("the callback %q must be an https URL, http on loopback, or an app's own scheme, with no fragment", callback)
		}
	}
	if s.RateLimit != nil && (*s.RateLimit < 0 || math.IsNaN(*s.RateLimit)) {
		fail("the rate limit of %s is negative", s.Name)
	}
	if s.AuthMethod != "" && s.AuthMethod != PrivateKeyJWT {
		fail("the auth method %q is neither private_key_jwt nor any", s.AuthMethod)
	}
	if s.AuthMethod == PrivateKeyJWT && s.Keys == nil {
		fail("%s needs --public-key to log in with private_key_jwt", s.Name)
	}
	if s.Keys != nil {
		keys, err := s.keys()
		if err != nil || len(keys) == 0 || slices.ContainsFunc(keys, func(k jose.JSONWebKey) bool { return !k.IsPublic() }) {
			fail("the keys of %s must be a JWK set of public keys", s.Name)
		}
	}
	return errors.Join(problems...)
}

func (s Settings) keys() ([]jose.JSONWebKey, error) {
	var set jose.JSONWebKeySet
	err := json.Unmarshal(s.Keys, &set)
	return set.Keys, err
}

func safeCallback(text string) bool {
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.User != nil || strings.Contains(text, "#") {
		return false
	}
	return u.Scheme != "" && !slices.Contains([]string{"javascript", "data", "file", "vbscript", "blob"}, u.Scheme) &&
		(u.Scheme != "http" || isLoopback(u))
}

func isLoopback(u *url.URL) bool {
	addr, err := netip.ParseAddr(u.Hostname())
	return u.Hostname() == "localhost" || err == nil && addr.IsLoopback()
}
