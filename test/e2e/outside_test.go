package e2e

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"
	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

// operatorIssuer is mockoidc's OpenID Connect server, with introspection and outages added.
type operatorIssuer struct {
	*mockoidc.MockOIDC
	t *testing.T

	mu         sync.Mutex
	down       bool
	keyFetches int
	opaque     map[string]string
}

func startIssuer(t *testing.T) *operatorIssuer {
	server, err := mockoidc.NewServer(nil)
	require.NoError(t, err)
	o := &operatorIssuer{MockOIDC: server, t: t}
	require.NoError(t, server.AddMiddleware(o.around))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, server.Start(listener, nil))
	t.Cleanup(func() { _ = server.Shutdown() })
	return o
}

func (o *operatorIssuer) change(change func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change()
}

func (o *operatorIssuer) around(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mu.Lock()
		defer o.mu.Unlock()
		switch name, secret, _ := r.BasicAuth(); {
		case o.down:
			w.WriteHeader(http.StatusBadGateway)
		case r.URL.Path == mockoidc.DiscoveryEndpoint:
			recorded := httptest.NewRecorder()
			next.ServeHTTP(recorded, r)
			_, _ = fmt.Fprintf(w, `{"introspection_endpoint":%q,%s`, o.UserinfoEndpoint(), recorded.Body.String()[1:])
		case r.URL.Path == mockoidc.JWKSEndpoint:
			o.keyFetches++
			next.ServeHTTP(w, r)
		case name+":"+secret != "swapd:introspection-secret":
			w.WriteHeader(http.StatusUnauthorized)
		default:
			_, _ = fmt.Fprint(w, cmp.Or(o.opaque[r.PostFormValue("token")], `{"active":false}`))
		}
	})
}

type operatorClaims struct {
	jwt.RegisteredClaims
	App   string `json:"app,omitempty"`
	Scope string `json:"scope"`
	Ext   struct {
		Msisdn string `json:"msisdn,omitempty"`
	} `json:"ext"`
}

func (o *operatorIssuer) claims(change func(*operatorClaims)) operatorClaims {
	c := operatorClaims{App: "bank", Scope: "openid " + fraud + "#sim-swap", RegisteredClaims: jwt.RegisteredClaims{
		Issuer: o.Issuer(), Audience: []string{"other", "swapd"}, ID: rig.Name(), ExpiresAt: jwt.NewNumericDate(time.Now().Add(time.Hour)),
	}}
	if change != nil {
		change(&c)
	}
	return c
}

func (o *operatorIssuer) sign(keys *mockoidc.Keypair, change func(*operatorClaims)) string {
	o.mu.Lock()
	defer o.mu.Unlock()
	token, err := keys.SignJWT(o.claims(change))
	require.NoError(o.t, err)
	return token
}

// startBehind returns a server that trusts the issuer, and a way to ask it with a token.
func startBehind(t *testing.T, o *operatorIssuer) (*rig.Server, func(token string) string) {
	s := rig.New(t, "--issuer", o.Issuer(), "--audience", "swapd", "--client-claim", "app", "--phone-claim", "ext.msisdn", "--introspection-client", "swapd")
	s.Env = []string{"SWAPD_INTROSPECTION_SECRET_FILE=" + rig.WriteFile(t, "secret", "introspection-secret\n")}
	s.Start()
	s.Feed(settled, "import", "-")
	return s, func(token string) string { return rig.Caller{T: t, URL: s.URL, Token: token}.Check("sim", line) }
}

func TestTheOperatorsTokensAreCheckedInFull(t *testing.T) {
	t.Parallel()
	o := startIssuer(t)
	s, check := startBehind(t, o)
	good := o.sign(o.Keypair, nil)
	require.Equal(t, "false", check(good))
	require.Equal(t, "UNNECESSARY_IDENTIFIER", check(o.sign(o.Keypair, func(c *operatorClaims) { c.Ext.Msisdn = "tel:" + line })))
	require.Equal(t, "PERMISSION_DENIED", check(o.sign(o.Keypair, func(c *operatorClaims) { c.Scope = "device-swap" })))

	for name, change := range map[string]func(*operatorClaims){
		"issuer":        func(c *operatorClaims) { c.Issuer += "/other" },
		"audience":      func(c *operatorClaims) { c.Audience = []string{"other"} },
		"expired":       func(c *operatorClaims) { c.ExpiresAt = jwt.NewNumericDate(rig.Ago(time.Second)) },
		"no expiry":     func(c *operatorClaims) { c.ExpiresAt = nil },
		"not yet":       func(c *operatorClaims) { c.NotBefore = jwt.NewNumericDate(time.Now().Add(time.Hour)) },
		"no client":     func(c *operatorClaims) { c.App = "" },
		"number in sub": func(c *operatorClaims) { c.Subject = "tel:" + line },
		"pairwise sub":  func(c *operatorClaims) { c.Subject = "Zk3q9mV0" },
		"no real phone": func(c *operatorClaims) { c.Ext.Msisdn = "anonymous" },
	} {
		require.Equal(t, "UNAUTHENTICATED", check(o.sign(o.Keypair, change)), name)
	}
	withSecret, err := jwt.NewWithClaims(jwt.SigningMethodHS256, o.claims(nil)).SignedString(o.Keypair.PublicKey.N.Bytes())
	require.NoError(t, err)
	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + strings.Split(good, ".")[1] + "."
	require.Equal(t, "UNAUTHENTICATED UNAUTHENTICATED", check(withSecret)+" "+check(unsigned))

	s.App.Post("/oauth2/token", "").Want(404)
	require.Contains(t, s.Try("", "token", "--client", "bank").Err, "--issuer")
	s.CLI("client", "add", "bank")
	issuedAt := func(at time.Time) string {
		return o.sign(o.Keypair, func(c *operatorClaims) { c.IssuedAt = jwt.NewNumericDate(at) })
	}
	earlier := issuedAt(time.Now())
	require.Equal(t, "false", check(earlier))
	s.CLI("client", "rotate", "bank", "--revoke")
	later := issuedAt(time.Now().Add(time.Second))
	require.Equal(t, "UNAUTHENTICATED UNAUTHENTICATED false", check(earlier)+" "+check(good)+" "+check(later))
	s.CLI("client", "remove", "bank")
	require.Equal(t, "UNAUTHENTICATED", check(later))
}

func TestARotatedKeyIsFetchedAndMadeUpOnesDoNotFloodTheIssuer(t *testing.T) {
	t.Parallel()
	o := startIssuer(t)
	_, check := startBehind(t, o)
	require.Equal(t, "false", check(o.sign(o.Keypair, nil)))
	next, err := mockoidc.RandomKeypair(2048)
	require.NoError(t, err)
	early, started := o.sign(next, nil), time.Now()
	for range 100 {
		require.Equal(t, "UNAUTHENTICATED", check(early))
	}
	o.change(func() {
		require.LessOrEqual(t, o.keyFetches, 4+int(time.Since(started)/time.Second))
		o.Keypair = next
	})
	rig.Await(t, "the new key is accepted", func() bool { return check(early) == "false" })
}

func TestOpaqueTokensAreIntrospectedAndAnOutageLetsNobodyIn(t *testing.T) {
	t.Parallel()
	o := startIssuer(t)
	o.change(func() {
		o.down, o.opaque = true, map[string]string{
			"good": `{"active":true,"app":"bank","scope":"sim-swap"}`, "unasked": `{"active":true,"app":"bank","scope":"sim-swap"}`,
			"for-another": `{"active":true,"app":"bank","scope":"sim-swap","aud":"other"}`,
		}
	})
	_, check := startBehind(t, o)
	signed := o.sign(o.Keypair, nil)
	require.Equal(t, "UNAVAILABLE UNAVAILABLE", check(signed)+" "+check("good"))

	o.change(func() { o.down = false })
	rig.Await(t, "the issuer is asked again", func() bool { return check("good") == "false" })
	require.Equal(t, "false UNAUTHENTICATED UNAUTHENTICATED", check(signed)+" "+check("revoked")+" "+check("for-another"))

	light := o.sign(o.Keypair, func(c *operatorClaims) { c.Audience, c.Subject = nil, "6f1c" })
	lightForAnother := o.sign(o.Keypair, func(c *operatorClaims) { c.Audience = nil })
	o.change(func() {
		o.opaque[light] = `{"active":true,"app":"bank","scope":"sim-swap","aud":"swapd","sub":"6f1c","username":"service-account-bank"}`
		o.opaque[lightForAnother] = o.opaque["good"]
	})
	require.Equal(t, "false UNAUTHENTICATED", check(light)+" "+check(lightForAnother))

	o.change(func() { o.down = true })
	require.Equal(t, "UNAVAILABLE", check("unasked"))
	require.Equal(t, "false", check(o.sign(o.Keypair, nil)), "a key that is known still verifies")
}
