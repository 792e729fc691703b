package auth

import (
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"swapd/internal/ident"
)

const (
	assertionType        = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	maxAssertionLifetime = 300 * time.Second
	clockSkew            = 30 * time.Second
)

// asymmetric is every algorithm that an outside signature may use. It leaves out "none", and HMAC, with
// which a public key could pass for a shared secret.
var asymmetric = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

func invalidClient(why string) *oauthError {
	return &oauthError{status: http.StatusUnauthorized, code: "invalid_client", description: why, failedLogin: true}
}

// hasLogin reports whether a request holds a client's credentials, right or wrong.
func hasLogin(r *http.Request) bool {
	_, _, basic := r.BasicAuth()
	return basic || r.PostForm.Get("client_secret") != "" || r.PostForm.Get("client_assertion") != ""
}

// authenticate returns the client that a request authenticates as.
func (i *Issuer) authenticate(r *http.Request) (client, error) {
	name, secret, basic := r.BasicAuth()
	assertion := r.PostForm.Get("client_assertion")
	switch {
	case basic && (assertion != "" || r.PostForm.Has("client_secret")):
		return client{}, badRequest("invalid_request", "use one way of authenticating the client, not two")
	case assertion != "":
		if r.PostForm.Get("client_assertion_type") != assertionType {
			return client{}, invalidClient("client_assertion_type must be " + assertionType)
		}
		c, claims, err := i.verifyJWT(r, "client_assertion", invalidClient)
		if err == nil && claims.Subject != c.Name {
			err = invalidClient("the assertion's sub must be the client's id")
		}
		return c, err
	case basic: // RFC 6749 has both parts form-encoded.
		name, _ = url.QueryUnescape(name)
		secret, _ = url.QueryUnescape(secret)
	default:
		name = r.PostForm.Get("client_id")
		secret = r.PostForm.Get("client_secret")
	}
	c := i.registry.get(name)
	if subtle.ConstantTimeCompare(hashSecret(secret), c.SecretHash) != 1 {
		return client{}, invalidClient("unknown client or wrong secret")
	}
	if c.AuthMethod == PrivateKeyJWT {
		return client{}, invalidClient("this client must log in with private_key_jwt")
	}
	return c, nil
}

type assertionClaims struct {
	jwt.Claims
	Scope     string `json:"scope"`
	LoginHint string `json:"login_hint"`
}

// verifyJWT verifies the JWT in a parameter, which a client has signed (RFC 7523), and marks it as used.
func (i *Issuer) verifyJWT(r *http.Request, parameter string, refuse func(why string) *oauthError) (c client, claims assertionClaims, err error) {
	parsed, err := jwt.ParseSigned(r.PostForm.Get(parameter), asymmetric)
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&claims) != nil {
		return c, claims, refuse(parameter + " is not a JWT signed with a private key")
	}
	c = i.registry.get(claims.Issuer)
	keys, _ := c.keys()
	now := time.Now()
	expiry := claims.Expiry.Time()
	issued := claims.IssuedAt.Time()
	switch {
	case !slices.ContainsFunc(keys, func(key jose.JSONWebKey) bool { return parsed.Claims(key, &claims) == nil }):
		return c, claims, refuse("unknown client, or " + parameter + " is not signed with one of its keys")
	case !slices.ContainsFunc([]string{i.URL, i.URL + tokenPath, i.URL + r.URL.Path}, claims.Audience.Contains):
		return c, claims, refuse("the aud of " + parameter + " must be " + i.URL + r.URL.Path)
	case claims.ValidateWithLeeway(jwt.Expected{}, clockSkew) != nil:
		return c, claims, refuse(parameter + " has expired, or is not valid yet")
	case claims.Expiry == nil || claims.ID == "":
		return c, claims, refuse(parameter + " needs exp and jti")
	case claims.IssuedAt != nil && expiry.Sub(issued) > maxAssertionLifetime,
		claims.IssuedAt == nil && expiry.Sub(now) > maxAssertionLifetime:
		return c, claims, refuse(parameter + " may live for 300 seconds at most")
	}
	if err = i.useOnlyOnce("jti "+c.Name+" "+claims.ID, ident.At(expiry)); errors.Is(err, errUsed) {
		err = refuse("the jti of " + parameter + " has been used before")
	}
	return c, claims, err
}
