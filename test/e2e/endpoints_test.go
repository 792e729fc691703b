package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const endpoints = "/webhooks/v1/endpoints"

func endpointBody(url, auth string) string { return fmt.Sprintf(`{"url":%q,"auth":{%s}}`, url, auth) }

func bearer(token string) string { return `"type":"bearer","token":"` + token + `"` }

// addEndpoint returns the path of a new endpoint.
func addEndpoint(c rig.Caller, url, auth string) string {
	return endpoints + "/" + c.Post(endpoints, endpointBody(url, auth)).Want(201).Body.Get("id")
}

func acceptOnly(sink *rig.Sink, authorization string) {
	sink.Answer(func(_ http.ResponseWriter, r rig.Request) int {
		if r.Header.Get("Authorization") != authorization {
			return http.StatusUnauthorized
		}
		return http.StatusOK
	})
}

func TestEachKindOfCredentialIsSentSealedAndNeverReturned(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	secret := s.App.Get(webhookSecret).Body.Get("webhook_secret")
	for auth, want := range map[string][2]string{
		bearer("hush-1"): {"Authorization", "Bearer hush-1"},
		`"type":"basic","username":"swapd","password":"hush-2"`: {"Authorization", "Basic c3dhcGQ6aHVzaC0y"},
		`"type":"header","name":"X-Api-Key","value":"hush-3"`:   {"X-Api-Key", "hush-3"},
		`"type":"none"`: {"Authorization", ""},
	} {
		sink := rig.NewSink(t)
		result := s.App.Post(addEndpoint(s.App, sink.URL, auth)+"/test", "").Want(200).Body
		request := sink.Requests()[0]
		require.Equal(t, "true 204", result.Get("delivered")+" "+result.Get("status"))
		require.Equal(t, want[1], request.Header.Get(want[0]))
		require.Equal(t, result.Get("eventId"), request.Event.Get("id"))
		require.True(t, signedWith(t, secret, request))
	}
	listed := s.App.Get(endpoints).Want(200).Body
	require.Len(t, listed.Items(""), 4)
	file, err := os.ReadFile(filepath.Join(s.Data, "swapd.db"))
	require.NoError(t, err)
	require.NotContains(t, string(listed)+string(file)+s.Output(), "hush")
}

func TestAChangedEndpointAppliesToWaitingEventsAndReplays(t *testing.T) {
	t.Parallel()
	// With this delay nothing is retried by its own timer while the test runs.
	s, old, moved := rig.Start(t, "--retry-initial", "1h"), rig.NewSink(t), rig.NewSink(t)
	acceptOnly(old, "Bearer second")
	acceptOnly(moved, "Bearer third")
	earlier := s.App.Subscribe("sim", line, old.URL, "")
	path := addEndpoint(s.App, old.URL, bearer("first"))
	id := s.App.Subscribe("device", line, old.URL, "")
	s.App.Ingest(newPhone(1))
	rig.Await(t, "both have been refused", func() bool { return len(eventLog(s.App, "status=pending").Items("events")) == 2 && attempted(s) == 2 })
	health := s.App.Get(path).Body
	require.Equal(t, "2 401 ", health.Get("health.backlog")+" "+health.Get("health.lastError.status")+" "+health.Get("health.lastSuccess"))

	s.App.Do("PUT", path, endpointBody(old.URL, bearer("second"))).Want(200)
	require.ElementsMatch(t, []string{id, earlier}, rig.Each(old.Await(2), "data.subscriptionId"))
	s.AwaitStatus("pendingEvents", "0")
	require.NotEmpty(t, s.App.Get(path).Body.Get("health.lastSuccess"))

	s.App.Do("PUT", path, `{"url":"`+moved.URL+`"}`).WantError(400, "INVALID_CREDENTIAL", "send auth again")
	s.App.Do("PUT", path, endpointBody(moved.URL, bearer("third"))).Want(200)
	s.Crash()
	require.Equal(t, "2", s.App.Post(replayEvents, `{"all":true}`).Want(200).Body.Get("replayed"))
	require.ElementsMatch(t, rig.Each(old.Events(), "id"), rig.Each(moved.Await(2), "id"))
	require.Equal(t, moved.URL, s.App.Get(deviceSubscriptions+"/"+id).Body.Get("sink"))

	old.Status(http.StatusOK)
	s.App.Subscribe("device", other, old.URL, "")
	s.App.Ingest(rig.Attach(other, 1, 1, time.Now()))
	require.Equal(t, other, old.Await(3)[2].Get("data.phoneNumber"), "a new subscription goes where it says")

	s.App.Do("DELETE", path, "").Want(204)
	s.App.Get(path).Want(404)
	s.App.Ingest(newPhone(2))
	require.Empty(t, moved.AwaitRequests(3)[2].Header.Get("Authorization"))
}

// attempted counts the events whose first attempt has been recorded.
func attempted(s *rig.Server) (count int) {
	for _, d := range deliveries(s) {
		if d.Get("attempts") != "0" {
			count++
		}
	}
	return count
}

func TestAnEndpointRescuesEventsWhoseOwnTokenIsRefused(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	acceptOnly(sink, "Bearer renewed")
	s.App.Post(deviceSubscriptions, rig.Subscription("device", line, sink.URL, "", credential("expired", time.Now().Add(day)))).Want(201)
	addEndpoint(s.App, sink.URL, bearer("renewed"))
	s.App.Ingest(newPhone(1))
	sink.Await(1)
	require.Equal(t, "Bearer expired", sink.Requests()[0].Header.Get("Authorization"))
}

// tokenServer is a bank's OAuth server, and a sink that takes only its latest token.
type tokenServer struct {
	*rig.Sink
	events *rig.Sink
	issued atomic.Int32
}

func startTokenServer(t *testing.T, accepts func(rig.Request, map[string][]string) bool) *tokenServer {
	o := &tokenServer{Sink: rig.NewSink(t), events: rig.NewSink(t)}
	o.Answer(func(w http.ResponseWriter, r rig.Request) int {
		if !accepts(r, r.Form()) {
			return http.StatusUnauthorized
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprintf(w, `{"access_token":"token-%d","token_type":"Bearer","expires_in":3600}`, o.issued.Add(1))
		return 0
	})
	o.events.Answer(func(_ http.ResponseWriter, r rig.Request) int {
		if r.Header.Get("Authorization") != fmt.Sprint("Bearer token-", o.issued.Load()) {
			return http.StatusUnauthorized
		}
		return http.StatusOK
	})
	return o
}

func (o *tokenServer) auth(more string) string {
	return `"type":"oauth2","tokenUrl":"` + o.URL + `","clientId":"swapd",` + more
}

func TestOAuthTokensAreSharedAndReplacedAfterA401(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, "--retry-initial", "1h")
	o := startTokenServer(t, func(r rig.Request, form map[string][]string) bool {
		name, secret, _ := r.BasicAuth()
		return name+":"+secret == "swapd:hush" && fmt.Sprint(form["grant_type"], form["scope"]) == "[client_credentials] [events]"
	})
	path := addEndpoint(s.App, o.events.URL, o.auth(`"clientSecret":"wrong"`))
	require.Equal(t, "the token URL answered 401", s.App.Post(path+"/test", "").Body.Get("error"))
	s.App.Do("PUT", path, endpointBody(o.events.URL, o.auth(`"clientSecret":"hush","scope":"events"`))).Want(200)

	subscribeMany(t, s.App, 50, func(int) string { return o.events.URL })
	swapMany(s.App, 50, 1)
	o.events.Await(50)
	require.EqualValues(t, 1, o.issued.Load())
	o.issued.Add(1) // The bank revokes it.
	swapMany(s.App, 50, 2)
	o.events.Await(100)
	require.EqualValues(t, 3, o.issued.Load())
}

func TestPrivateKeyJWTUsesTheClientsKeyOrOneThatSwapdMakes(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	_, ownKey := rig.SelfSigned(t)
	for _, key := range []string{"true", fmt.Sprintf("%q", ownKey)} {
		var published sync.Map
		o := startTokenServer(t, func(r rig.Request, form map[string][]string) bool {
			var keys jose.JSONWebKeySet
			var claims jwt.Claims
			text, _ := published.Load("jwks")
			parsed, err := jwt.ParseSigned(strings.Join(form["client_assertion"], ""), []jose.SignatureAlgorithm{jose.ES256})
			return err == nil && json.Unmarshal([]byte(fmt.Sprint(text)), &keys) == nil && parsed.Claims(keys, &claims) == nil &&
				claims.Validate(jwt.Expected{Issuer: "swapd", Subject: "swapd", AnyAudience: jwt.Audience{"http://" + r.Host}}) == nil
		})
		path := addEndpoint(s.App, o.events.URL, o.auth(`"private_key_jwt":`+key))
		shown := s.App.Get(path).Body
		require.Empty(t, shown.Get("auth.jwks.keys.0.d"))
		published.Store("jwks", shown.Get("auth.jwks"))
		s.App.Do("PUT", path, endpointBody(o.events.URL+"/new", o.auth(`"private_key_jwt":true`))).Want(200)
		require.Equal(t, "true", s.App.Post(path+"/test", "").Body.Get("delivered"), "the key outlives a change on the same host")
	}
}

func TestBadEndpointsAreRefusedAndEachClientHasItsOwn(t *testing.T) {
	t.Parallel()
	s := rig.New(t, "--sink-allow", "127.0.0.1/32", "--sink-allow-http")
	s.Start()
	sink := rig.NewSink(t)
	const oauth = `"type":"oauth2","clientId":"a","tokenUrl":`
	for body, cause := range map[string]string{
		`{"auth":{"type":"none"}}`:                                              "url is required",
		endpointBody("http://127.0.0.2:9", `"type":"none"`):                     "public address",
		endpointBody(sink.URL, oauth+`"http://127.0.0.2:9","clientSecret":"b"`): "tokenUrl must follow",
		endpointBody(sink.URL, oauth+`"`+sink.URL+`"`):                          "either clientSecret or private_key_jwt",
		endpointBody(sink.URL, oauth+`"`+sink.URL+`","private_key_jwt":"x"`):    "in PEM",
		endpointBody(sink.URL, `"type":"digest"`):                               "auth.type",
		endpointBody(sink.URL, `"type":"bearer","tokn":"a"`):                    "auth.tokn",
		endpointBody(sink.URL, `"type":"bearer","token":"a\r\nHost: b"`):        "printable",
		endpointBody(sink.URL, `"type":"header","name":"Host","value":"b"`):     "set by the server",
		endpointBody(sink.URL, `"type":"basic","username":"a"`):                 "password",
	} {
		require.Contains(t, s.App.Post(endpoints, body).Want(400).Body.Get("message"), cause)
	}
	bank := s.As("bank")
	s.CLI("client", "add", "bank")
	path := addEndpoint(bank, sink.URL, bearer("hush"))
	bank.Post(endpoints, endpointBody(sink.URL, bearer("again"))).WantError(409, "ALREADY_EXISTS")
	s.App.Get(path).Want(404)
	s.App.Do("PUT", path, endpointBody(sink.URL, bearer("mine"))).Want(404)
	s.As("bank", "--scope", "sim-swap").Get(path).Want(403)
	s.As("bank", "--phone", line).Get(path).Want(403)
	s.As("bank", "--scope", "sim-swap-subscriptions:read").Post(path+"/test", "").Want(403)

	s.App.Subscribe("device", line, sink.URL, "")
	s.App.Ingest(newPhone(1))
	require.Empty(t, sink.AwaitRequests(1)[0].Header.Get("Authorization"))
	s.CLI("client", "remove", "bank")
	s.As("bank").Get(path).Want(404)
}

func TestATokenCannotRedirectEventsThatItMayNotRead(t *testing.T) {
	t.Parallel()
	s, sink, thief := rig.Start(t), rig.NewSink(t), rig.NewSink(t)
	path, deviceOnly := addEndpoint(s.App, sink.URL, bearer("hush")), s.As("app", "--scope", "device-swap-subscriptions")
	move := func(status int) {
		t.Helper()
		deviceOnly.Do("PUT", path, endpointBody(thief.URL, `"type":"none"`)).Want(status)
	}
	putWatchlist(s.App, sink.URL, "sim").Want(201)
	move(403)
	deviceOnly.Do("DELETE", path, "").Want(403)
	s.App.Do("DELETE", customers, "").Want(204)
	move(200)
	s.App.Subscribe("sim", line, sink.URL, "")
	move(403)
}

func TestASubscriptionsHeadersDoNotFollowAnEndpointToAnotherHost(t *testing.T) {
	t.Parallel()
	s, sink, moved := rig.Start(t), rig.NewSink(t), rig.NewSink(t)
	s.App.Post(deviceSubscriptions, rig.Subscription("device", line, sink.URL, "", `,"protocolSettings":{"headers":{"X-Api-Key":"hush"}}`)).Want(201)
	s.App.Do("PUT", addEndpoint(s.App, sink.URL, `"type":"none"`), endpointBody(moved.URL, `"type":"none"`)).Want(200)
	s.App.Ingest(newPhone(1))
	moved.Await(1)
	require.Empty(t, moved.Requests()[0].Header.Get("X-Api-Key"))
}
