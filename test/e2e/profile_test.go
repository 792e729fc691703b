package e2e

import (
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const (
	jwtBearer     = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
)

func TestASignedCIBARequestIsVerifiedAndAloneCounts(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(newPhone(1))
	flags := []string{"--grant", "ciba", "--purpose", fraud}
	bank, shop := register(t, s, "bank", flags...), register(t, s, "shop", flags...)
	signed := func(signer app, change func(*assertion)) string {
		return signer.assert(func(c *assertion) {
			c.Subject, c.Audience = "", jwt.Audience{s.URL + "/oauth2/bc-authorize"}
			c.Scope, c.LoginHint = "openid offline_access "+fraud+" sim-swap:check", "tel:"+line
			change(c)
		})
	}
	authorize := func(request string) rig.Response {
		return bank.form("/oauth2/bc-authorize", "request", request, "login_hint", "tel:"+other, "scope", fraud)
	}
	good := signed(bank, func(*assertion) {})
	granted := bank.poll(authorize(good))
	require.Equal(t, fraud+" sim-swap:check", granted.Body.Get("scope"))
	require.Equal(t, "true", bank.caller(granted).Post("/sim-swap/v2/check", "{}").Body.Get("swapped"))
	authorize(signed(bank, func(c *assertion) { c.Audience = jwt.Audience{s.URL} })).Want(200)

	for name, bad := range map[string]string{
		"garbage":          "garbage",
		"empty":            "",
		"replayed":         good,
		"another client's": signed(shop, func(*assertion) {}),
		"another's key":    signed(shop, func(c *assertion) { c.Issuer = "bank" }),
		"for someone else": signed(bank, func(c *assertion) { c.Audience = jwt.Audience{"https://example.com"} }),
		"expired":          signed(bank, func(c *assertion) { c.IssuedAt, c.Expiry = nil, jwt.NewNumericDate(rig.Ago(time.Minute)) }),
		"no jti":           signed(bank, func(c *assertion) { c.ID = "" }),
	} {
		require.Equal(t, "invalid_request_object", oauthError(authorize(bad).Want(400)), name)
	}
	require.Equal(t, "invalid_request", oauthError(authorize(signed(bank, func(c *assertion) { c.LoginHint = "" }))))
}

func TestRefusedConsentIsNoFailedLogin(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	bank := register(t, s, "bank", "--grant", "jwt-bearer", "--purpose", fraud)
	setConsent(s, "bank", "objected", "")
	for range 30 {
		require.Equal(t, "invalid_grant", oauthError(bank.bearerGrant(line, fraud).Want(400)))
	}
}

func TestTheJWTBearerGrantChecksALoginThatComesWithIt(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	flags := []string{"--grant", "jwt-bearer", "--purpose", fraud}
	bank, shop := register(t, s, "bank", flags...), register(t, s, "shop", flags...)
	grant := func(as app, more ...string) string {
		assertion := bank.assert(func(c *assertion) { c.Subject, c.Scope = "tel:"+line, fraud })
		return oauthError(as.token(append([]string{"grant_type", jwtBearer, "assertion", assertion}, more...)...))
	}
	guesser, unnamed := bank, bank
	guesser.secret, unnamed.secret = "wrong", ""
	require.Equal(t, []string{"", "", "invalid_client", "invalid_client", "invalid_client", "invalid_grant", "invalid_grant"}, []string{
		grant(bank), grant(unnamed, "client_id", "bank"),
		grant(guesser), grant(unnamed, "client_id", "bank", "client_secret", "wrong"),
		grant(unnamed, "client_assertion_type", assertionType, "client_assertion", "garbage"),
		grant(shop), grant(unnamed, "client_id", "shop"),
	})
}

func TestAClientCanBeHeldToPrivateKeyJWT(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	require.Contains(t, s.Try("", "client", "add", "keyless", "--auth-method", "private_key_jwt").Err, "--public-key")
	require.Empty(t, register(t, s, "strict", "--auth-method", "private_key_jwt").secret)

	bank := register(t, s, "bank")
	s.CLI("client", "update", "bank", "--auth-method", "private_key_jwt")
	require.Equal(t, "invalid_client", oauthError(bank.token("grant_type", "client_credentials")))
	byKey := bank
	byKey.secret = ""
	byKey.token("grant_type", "client_credentials", "client_assertion_type", assertionType, "client_assertion", bank.assert(func(*assertion) {})).Want(200)

	s.CLI("client", "update", "bank", "--auth-method", "any")
	bank.token("grant_type", "client_credentials").Want(200)
}

func TestOAuthClientsFindTheIssuerAndLearnThatATokenIsInvalid(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	metadata := s.App.Get("/.well-known/oauth-authorization-server").Want(200).Body
	require.Equal(t, s.App.Get("/.well-known/openid-configuration").Body, metadata)
	require.Contains(t, metadata.Get("backchannel_authentication_request_signing_alg_values_supported"), "ES256")

	challenge := func(token string) string {
		return rig.Caller{T: t, URL: s.URL, Token: token}.Post("/sim-swap/v2/check", "{}").Want(401).Header.Get("WWW-Authenticate")
	}
	require.Equal(t, []string{"Bearer", `Bearer error="invalid_token"`}, []string{challenge(""), challenge("nonsense")})
}
