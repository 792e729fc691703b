package auth

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store/storetest"
)

// fixture is the built-in issuer and a gate, on a real data file, in a synctest bubble. It has the client "bank".
type fixture struct {
	*Gate
	t       *testing.T
	issuer  *Issuer
	secret  string
	consent Consent
}

func inBubble(t *testing.T, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		registry, err := OpenRegistry(cmdlog.New(storetest.Open(t, t.TempDir())), seal.NewRing(seal.Random()))
		require.NoError(t, err)
		registry.Scopes = []string{"sim-swap:check", "sim-swap:retrieve-date", "attach:write"}
		f := &fixture{t: t, issuer: NewIssuer(registry)}
		f.issuer.Serves = func(ident.Number) bool { return true }
		f.issuer.Consent = func(*Grant) (Consent, error) { return f.consent, nil }
		f.Gate = NewGate(f.issuer, registry, f.issuer.Consent, 2)
		credentials, err := registry.Add(Settings{
			Name: "bank", Scopes: []string{"sim-swap:check"}, Grants: []string{grantCIBA}, Purposes: map[string]Basis{"dpv:Fraud": NeedsConsent},
		})
		require.NoError(t, err)
		f.secret = credentials.ClientSecret
		test(t, f)
	})
}

// formReply holds the members of any reply from the issuer's endpoints.
type formReply struct {
	Token     string `json:"access_token"`
	Scope     string `json:"scope"`
	AuthReqID string `json:"auth_req_id"`
	Error     string `json:"error"`
}

// post sends a form as the client.
func (f *fixture) post(path, form string) (reply formReply) {
	request := httptest.NewRequest(http.MethodPost, path, strings.NewReader(form))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth("bank", f.secret)
	response := httptest.NewRecorder()
	for _, endpoint := range f.issuer.Endpoints() {
		if endpoint.Path == path {
			endpoint.Handler.ServeHTTP(response, request)
		}
	}
	require.NoError(f.t, json.Unmarshal(response.Body.Bytes(), &reply))
	return reply
}

func (f *fixture) verify(token string) error {
	_, err := f.Verify(f.t.Context(), token)
	return err
}

const clientCredentials = "grant_type=client_credentials"

func TestACachedTokenStillExpires(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		token := f.post(tokenPath, clientCredentials).Token
		time.Sleep(tokenLifetime - time.Second)
		require.NoError(t, f.verify(token))
		time.Sleep(time.Second)
		require.ErrorIs(t, f.verify(token), ErrToken)
	})
}

func TestARemovedClientsTokenStaysVoidWhenItsNameIsUsedAgain(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		token := f.post(tokenPath, clientCredentials).Token
		require.NoError(t, f.verify(token))
		require.NoError(t, f.registry.Remove("bank"))
		require.ErrorIs(t, f.verify(token), ErrToken)
		_, err := f.registry.Add(Settings{Name: "bank"})
		require.NoError(t, err)
		require.ErrorIs(t, f.verify(token), ErrToken)
	})
}

func TestAClientGetsOnlyItsOwnScopes(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		require.Equal(t, "sim-swap:check", f.post(tokenPath, clientCredentials+"&scope=sim-swap").Scope)
		require.Equal(t, "invalid_scope", f.post(tokenPath, clientCredentials+"&scope=attach:write").Error)
	})
}

func TestTheRateLimitRefillsAndIsEachClientsOwn(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		require.Equal(t, []int{0, 0, 1, 0}, []int{f.Throttle("bank"), f.Throttle("bank"), f.Throttle("bank"), f.Throttle("other")})
		time.Sleep(500 * time.Millisecond)
		require.Equal(t, []int{0, 1}, []int{f.Throttle("bank"), f.Throttle("bank")})
	})
}

func TestFailedLoginsAreLimitedAndNeverLockOutTheRightSecret(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		right := f.secret
		f.secret = "wrong"
		for range failureBurst {
			require.Equal(t, "invalid_client", f.post(tokenPath, clientCredentials).Error)
		}
		require.Equal(t, "slow_down", f.post(tokenPath, clientCredentials).Error)
		f.secret = right
		require.NoError(t, f.verify(f.post(tokenPath, clientCredentials).Token))
	})
}

func TestACIBARequestWaitsForConsentWorksOnceAndExpires(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		start := func() string {
			id := f.post(authorizePath, "scope=dpv:Fraud&login_hint=tel:%2B447700900123").AuthReqID
			return "grant_type=" + cibaGrantType + "&auth_req_id=" + id
		}
		f.consent = Pending
		poll, unused := start(), start()
		require.Equal(t, "authorization_pending", f.post(tokenPath, poll).Error)
		f.consent = Given
		token := f.post(tokenPath, poll).Token
		require.NoError(t, f.verify(token))
		require.Equal(t, "invalid_grant", f.post(tokenPath, poll).Error)
		time.Sleep(cibaLifetime + time.Second)
		require.Equal(t, "expired_token", f.post(tokenPath, unused).Error)
		f.consent = Refused
		require.ErrorIs(t, f.verify(token), ErrToken)
	})
}

func TestThePreviousWebhookKeySignsForADay(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		old := f.registry.WebhookKeys("bank")[0]
		_, err := f.registry.Rotate("bank", Rotation{Webhook: true})
		require.NoError(t, err)
		both := f.registry.WebhookKeys("bank")
		require.NotEqual(t, old, both[0])
		require.Equal(t, old, both[1])
		time.Sleep(webhookOverlap)
		require.Equal(t, both[:1], f.registry.WebhookKeys("bank"))
	})
}
