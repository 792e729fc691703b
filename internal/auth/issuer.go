package auth

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
)

const (
	tokenLifetime    = time.Hour
	maxTokenLifetime = 366 * 24 * time.Hour
	accessTokenType  = "at+jwt" // RFC 9068. It keeps an ID token from passing for an access token.
)

var b64 = base64.RawURLEncoding

// Issuer is the built-in OAuth 2.0 and OpenID Connect server. Its key derives from the data key, so every
// node of a cluster accepts the others' tokens.
type Issuer struct {
	// URL is the service's public address. Set it before anything runs.
	URL string
	// Serves reports whether a number can be one of the operator's.
	Serves func(ident.Number) bool
	// Consent says whether a subscriber allows a three-legged grant.
	Consent func(*Grant) (Consent, error)

	registry  *Registry
	ring      *seal.Ring
	keys      atomic.Pointer[issuerKeys]
	recordUse cmdlog.Op[use]
	failures  *limiters
}

// NewIssuer returns the issuer of the registry's clients.
func NewIssuer(registry *Registry) *Issuer {
	i := &Issuer{registry: registry, ring: registry.keys.Derive("issuer"), failures: newLimiters()}
	i.recordUse = cmdlog.Define(registry.log, "issuer.use-once/1", applyUse)
	return i
}

type accessClaims struct {
	jwt.Claims
	ClientID   string `json:"client_id"`
	Scope      string `json:"scope"`
	Generation int    `json:"gen,omitempty"`
	// IssuedMillis orders the token against a revocation in the same second.
	IssuedMillis int64 `json:"iat_ms"`
	IssuedAfter  int64 `json:"iat_after,omitempty"`
	// Line is sealed, since the client can read its own token and may not know the number.
	Line string `json:"line,omitempty"`
}

// Mint makes a token on the operator's word. The client need not be registered; with no scopes it gets all.
func (i *Issuer) Mint(client, scope string, line ident.Number, lifetime time.Duration) (string, error) {
	scopes, purpose, err := splitScope(scope)
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrSettings, err)
	}
	if err := errors.Join(checkName(client), checkScopes(scopes, i.registry.Scopes)); err != nil {
		return "", err
	}
	if lifetime <= 0 || lifetime > maxTokenLifetime {
		return "", fmt.Errorf("%w: a token lives for more than 0 and at most 366 days", ErrSettings)
	}
	if len(scopes) == 0 {
		scopes = i.registry.Scopes
	}
	c := i.registry.get(client)
	if line == 0 && !c.mayBeTwoLegged() {
		return "", fmt.Errorf("%w: this client may have only three-legged tokens", ErrSettings)
	}
	grant := &Grant{Client: client, Scopes: scopes, Purpose: purpose, Line: line, generation: c.Generation}
	if line != 0 {
		if consent, err := i.Consent(grant); err != nil {
			return "", err
		} else if consent != Given {
			return "", fmt.Errorf("%w: the subscriber has not given consent for that purpose, or has objected", ErrSettings)
		}
	}
	return i.accessToken(grant, lifetime)
}

func (i *Issuer) accessToken(g *Grant, lifetime time.Duration) (string, error) {
	keys := i.currentKeys()
	claims := accessClaims{
		Claims: i.claims(g, i.URL, lifetime), ClientID: g.Client, Scope: g.scopeParameter(),
		Generation: g.generation, IssuedMillis: int64(ident.Now()), IssuedAfter: int64(g.IssuedAfter),
	}
	if g.Line != 0 {
		claims.Line = b64.EncodeToString(keys.sealing.Seal([]byte(g.Line.String()), []byte(g.Client)))
	}
	return sign(keys.signing, accessTokenType, claims)
}

func (g *Grant) scopeParameter() string {
	return strings.TrimSpace(g.Purpose + " " + strings.Join(g.Scopes, " "))
}

func (i *Issuer) claims(g *Grant, audience string, lifetime time.Duration) jwt.Claims {
	now, subject := time.Now(), g.Client
	if g.Line != 0 {
		// Pairwise: two clients cannot tell from it that they have the same customer. Clients store it, so it outlives rotations.
		pairwise := i.ring.First().Derive("subject " + g.Client + " " + g.Line.String())
		subject = b64.EncodeToString(pairwise[:])
	}
	return jwt.Claims{
		Issuer: i.URL, Subject: subject, Audience: jwt.Audience{audience}, ID: rand.Text(),
		IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(lifetime).Round(time.Second)),
	}
}

// check needs no issuer or audience claim: only this service has the key, under whatever address.
func (i *Issuer) check(_ context.Context, token string) (*Grant, time.Duration, error) {
	parsed, err := jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.ES256})
	keys := i.currentKeys()
	var claims accessClaims
	if err != nil || parsed.Headers[0].ExtraHeaders[jose.HeaderType] != accessTokenType || parsed.Claims(keys.signing.Public(), &claims) != nil {
		return nil, 0, fmt.Errorf("%w: it is not an access token of this service, or the key has been rotated", ErrToken)
	}
	g := &Grant{
		Client: claims.ClientID, generation: claims.Generation, signedWith: keys.sealing,
		Issued: ident.Millis(claims.IssuedMillis), IssuedAfter: ident.Millis(claims.IssuedAfter), Expires: ident.At(claims.Expiry.Time()),
	}
	if g.Scopes, g.Purpose, err = splitScope(claims.Scope); err == nil && claims.Line != "" {
		sealed, _ := b64.DecodeString(claims.Line)
		number, _ := keys.sealing.Open(sealed, []byte(g.Client))
		g.Line, err = ident.ParseE164(string(number))
	}
	if err != nil {
		return nil, 0, ErrToken
	}
	return g, maxTokenLifetime, nil
}

func (i *Issuer) current(g *Grant, c *client) bool {
	return g.generation == c.Generation && g.signedWith == i.ring.Current()
}
