package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2/clientcredentials"

	"swapd/test/rig"
)

const fraud = "dpv:FraudPreventionAndDetection"

// app is a registered client, with a secret and a key.
type app struct {
	t            *testing.T
	server       *rig.Server
	name, secret string
	key          *ecdsa.PrivateKey
}

func register(t *testing.T, s *rig.Server, name string, flags ...string) app {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	require.NoError(t, err)
	file := rig.WriteFile(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public})))
	added := rig.JSON(s.CLI(append([]string{"client", "add", name, "--public-key", file}, flags...)...))
	require.Equal(t, name, added.Get("client_id"))
	return app{t, s, name, added.Get("client_secret"), key}
}

// form posts names and values by turns, with the client's secret if it has one.
func (a app) form(path string, pairs ...string) rig.Response {
	values, login := url.Values{}, ""
	for ; len(pairs) > 0; pairs = pairs[2:] {
		values.Set(pairs[0], pairs[1])
	}
	if a.secret != "" {
		login = "Basic " + base64.StdEncoding.EncodeToString([]byte(a.name+":"+a.secret))
	}
	return a.server.App.Post(path, values.Encode(), "Content-Type", "application/x-www-form-urlencoded", "Authorization", login)
}

func (a app) token(pairs ...string) rig.Response { return a.form("/oauth2/token", pairs...) }

func (a app) caller(granted rig.Response) rig.Caller {
	return rig.Caller{T: a.t, URL: a.server.URL, Token: granted.Want(200).Body.Get("access_token")}
}

func (a app) authorize(number, scope string) rig.Response {
	return a.form("/oauth2/bc-authorize", "login_hint", "tel:"+number, "scope", scope)
}

func (a app) poll(started rig.Response) rig.Response {
	return a.token("grant_type", "urn:openid:params:grant-type:ciba", "auth_req_id", started.Want(200).Body.Get("auth_req_id"))
}

type assertion struct {
	jwt.Claims
	Scope     string `json:"scope,omitempty"`
	LoginHint string `json:"login_hint,omitempty"`
}

func (a app) assert(change func(*assertion)) string {
	claims := assertion{Claims: jwt.Claims{
		Issuer: a.name, Subject: a.name, Audience: jwt.Audience{a.server.URL + "/oauth2/token"}, ID: rand.Text(),
		IssuedAt: jwt.NewNumericDate(time.Now()), Expiry: jwt.NewNumericDate(time.Now().Add(time.Minute)),
	}}
	change(&claims)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: a.key}, nil)
	require.NoError(a.t, err)
	signed, err := jwt.Signed(signer).Claims(claims).Serialize()
	require.NoError(a.t, err)
	return signed
}

func (a app) bearerGrant(number, scope string) rig.Response {
	a.secret = ""
	return a.token("grant_type", jwtBearer, "assertion", a.assert(func(c *assertion) { c.Subject, c.Scope = "tel:"+number, scope }))
}

func oauthError(r rig.Response) string { return r.Body.Get("error") }

func claimsOf(t *testing.T, token string) rig.JSON {
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	require.NoError(t, err)
	return rig.JSON(payload)
}

func TestTheOAuth2LibraryGetsTokensWithinTheClientsScopes(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled)
	bank := register(t, s, "bank@example", "--scope", "device-swap", "--scope", "sim-swap:check")
	provider, err := oidc.NewProvider(t.Context(), s.URL)
	require.NoError(t, err)
	config := clientcredentials.Config{ClientID: bank.name, ClientSecret: bank.secret, TokenURL: provider.Endpoint().TokenURL}
	caller := rig.Caller{T: t, URL: s.URL, Client: config.Client(t.Context())}
	require.Equal(t, []string{"false", rig.Stamp(longAgo), "false", "PERMISSION_DENIED"},
		[]string{caller.Check("device", line), caller.Date("device", line), caller.Check("sim", line), caller.Date("sim", line)})

	require.Equal(t, "sim-swap:check", bank.token("grant_type", "client_credentials", "scope", "sim-swap").Body.Get("scope"))
	require.Equal(t, "invalid_scope", oauthError(bank.token("grant_type", "client_credentials", "scope", "attach:write")))
	require.Equal(t, "unsupported_grant_type", oauthError(bank.token("grant_type", "password")))
	plain := register(t, s, "plain")
	plain.caller(plain.token("grant_type", "client_credentials")).Post("/ingest/v1/attaches", settled).WantError(403, "PERMISSION_DENIED", "attach:write")

	require.Contains(t, s.Try("", "client", "add", "plain").Err, "exists")
	require.Contains(t, s.Try("", "client", "add", "typo", "--scope", "sim-swop").Err, "sim-swap:check")
}

func TestOnlyThisServicesLiveTokensAreAccepted(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled)
	parts := strings.Split(s.App.Token, ".")
	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","typ":"at+jwt"}`)) + "." + parts[1] + "."
	for _, token := range []string{"", "nonsense", unsigned, parts[0] + ".e30." + parts[2], rig.Start(t).App.Token} {
		require.Equal(t, "UNAUTHENTICATED", rig.Caller{T: t, URL: s.URL, Token: token}.Check("sim", line))
	}
	s.As("brief", "--ttl", "2s").AwaitCheck("sim", line, "UNAUTHENTICATED")

	bank := register(t, s, "bank")
	before := bank.caller(bank.token("grant_type", "client_credentials"))
	s.CLI("client", "rotate", "bank")
	require.Equal(t, "invalid_client", oauthError(bank.token("grant_type", "client_credentials").Want(401)))
	require.Equal(t, "false", before.Check("sim", line))
	s.CLI("client", "remove", "bank")
	require.Equal(t, "UNAUTHENTICATED", before.Check("sim", line))
	bank = register(t, s, "bank")
	s.Crash()
	require.Equal(t, "UNAUTHENTICATED", before.Check("sim", line), "a namesake does not revive it")
	require.Equal(t, "false", bank.caller(bank.token("grant_type", "client_credentials")).Check("sim", line))
}

func TestAPrivateKeyJWTWorksOnceAndOnlyIfWellMade(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	bank, stranger := register(t, s, "bank"), register(t, s, "stranger")
	bank.secret = ""
	login := func(assertion string) rig.Response {
		return bank.token("grant_type", "client_credentials", "client_assertion", assertion, "client_assertion_type", assertionType)
	}
	good := bank.assert(func(*assertion) {})
	login(good).Want(200)
	s.Crash()
	for name, bad := range map[string]string{
		"replayed":         good,
		"too long-lived":   bank.assert(func(c *assertion) { c.Expiry = jwt.NewNumericDate(time.Now().Add(302 * time.Second)) }),
		"expired":          bank.assert(func(c *assertion) { c.IssuedAt, c.Expiry = nil, jwt.NewNumericDate(rig.Ago(time.Minute)) }),
		"no expiry":        bank.assert(func(c *assertion) { c.Expiry = nil }),
		"no jti":           bank.assert(func(c *assertion) { c.ID = "" }),
		"for someone else": bank.assert(func(c *assertion) { c.Audience = jwt.Audience{"https://example.com"} }),
		"another's key":    stranger.assert(func(c *assertion) { c.Issuer, c.Subject = "bank", "bank" }),
	} {
		require.Equal(t, "invalid_client", oauthError(login(bad)), name)
	}
}

func TestThreeLeggedTokensSpeakForOneLine(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, "--number-prefix", "+44")
	s.App.Ingest(newPhone(1))
	flags := []string{"--grant", "ciba", "--grant", "jwt-bearer", "--purpose", fraud}
	bank, shop, plain := register(t, s, "bank", flags...), register(t, s, "shop", flags...), register(t, s, "plain", "--purpose", fraud)

	started := bank.authorize(line, "openid "+fraud+" sim-swap:check")
	require.Equal(t, "invalid_grant", oauthError(shop.poll(started)))
	granted := bank.poll(started)
	require.Equal(t, "invalid_grant", oauthError(bank.poll(started)))
	callers := []rig.Caller{bank.caller(granted), bank.caller(bank.bearerGrant(line, fraud+"#sim-swap:check")), shop.caller(shop.bearerGrant(line, fraud+" sim-swap"))}
	for _, c := range callers {
		require.Equal(t, "true", c.Post("/sim-swap/v2/check", "{}").Body.Get("swapped"))
		require.Equal(t, "UNNECESSARY_IDENTIFIER", c.Check("sim", line))
		require.NotContains(t, claimsOf(t, c.Token), line[1:])
	}

	provider, err := oidc.NewProvider(t.Context(), s.URL)
	require.NoError(t, err)
	id, err := provider.Verifier(&oidc.Config{ClientID: "bank"}).Verify(t.Context(), granted.Body.Get("id_token"))
	require.NoError(t, err)
	require.Equal(t, id.Subject, claimsOf(t, callers[1].Token).Get("sub"))
	require.NotEqual(t, id.Subject, claimsOf(t, callers[2].Token).Get("sub"))
	require.Equal(t, "UNAUTHENTICATED", rig.Caller{T: t, URL: s.URL, Token: granted.Body.Get("id_token")}.Check("sim", line))

	require.Equal(t, []string{"unauthorized_client", "unauthorized_client", "invalid_scope", "invalid_scope", "invalid_request", "unknown_user_id"}, []string{
		oauthError(plain.authorize(line, fraud)), oauthError(plain.bearerGrant(line, fraud)),
		oauthError(bank.authorize(line, "sim-swap")), oauthError(bank.authorize(line, "dpv:Marketing sim-swap")),
		oauthError(bank.authorize("12", fraud)), oauthError(bank.authorize("+33600000001", fraud)),
	})
}

func TestRequestsAndFailedLoginsAreRateLimited(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, "--rate-limit", "0.01")
	vip := register(t, s, "vip", "--rate-limit", "0")
	s.App.Get(webhookSecret).Want(200)
	require.NotEmpty(t, s.App.Get(webhookSecret).WantError(429, "TOO_MANY_REQUESTS").Header.Get("Retry-After"))
	caller := vip.caller(vip.token("grant_type", "client_credentials"))
	for range 5 {
		caller.Get(webhookSecret).Want(200)
	}
	s.CLI("client", "update", "vip", "--rate-limit", "0.01")
	caller.Get(webhookSecret).Want(200)
	caller.Get(webhookSecret).Want(429)

	guesser := vip
	guesser.secret = "guess"
	guesser.token("grant_type", "client_credentials").Want(401)
	rig.Await(t, "guessing is slowed", func() bool { return guesser.token("grant_type", "client_credentials").Header.Get("Retry-After") != "" })
	vip.token("grant_type", "client_credentials").Want(200)
}
