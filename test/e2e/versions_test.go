package e2e

import (
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func TestEarlierVersionsOfSIMSwapAnswerInTheirOwnWords(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, "--number-prefix", "+44")
	s.App.Ingest(newPhone(1), rig.Attach(other, 2, 0, longAgo))
	subscriber := s.As("bank", "--phone", line)
	for _, c := range []struct {
		caller     rig.Caller
		path, body string
		v0, v1, v2 string
	}{
		{s.App, "check", rig.About(line[1:]), "true", "INVALID_ARGUMENT", "INVALID_ARGUMENT"},
		{s.App, "check", "{}", "INVALID_ARGUMENT", "UNIDENTIFIABLE_PHONE_NUMBER", "MISSING_IDENTIFIER"},
		{s.App, "check", aboutLine(`"maxAge":2401`), "INVALID_ARGUMENT", "INVALID_ARGUMENT", "OUT_OF_RANGE"},
		{s.App, "check", rig.About("+33600000001"), "SIM_SWAP.UNKNOWN_PHONE_NUMBER", "NOT_FOUND", "IDENTIFIER_NOT_FOUND"},
		{s.App, "check", rig.About(other), "SIM_SWAP.UNKNOWN_PHONE_NUMBER", "NOT_SUPPORTED", "SERVICE_NOT_APPLICABLE"},
		{s.App, "retrieve-date", rig.About(other), "", "null", "null"},
		{subscriber, "check", rig.About(line), "true", "true", "UNNECESSARY_IDENTIFIER"},
		{subscriber, "check", rig.About(other), "INVALID_TOKEN_CONTEXT", "INVALID_TOKEN_CONTEXT", "UNNECESSARY_IDENTIFIER"},
	} {
		for version, want := range map[string]string{"v0": c.v0, "v1": c.v1, "v2": c.v2} {
			body := c.caller.Post("/sim-swap/"+version+"/"+c.path, c.body).Body
			require.Equal(t, want, body.Get("swapped")+body.Get("code")+body.Get("latestSimChange"), "%s %s %s", version, c.path, c.body)
		}
	}
}

func TestTheScopesOfSIMSwapV0AreOtherNamesForTheSame(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled)
	for _, registered := range []string{"check-sim-swap", "sim-swap:check"} {
		bank := register(t, s, strings.ReplaceAll(registered, ":", "."), "--scope", registered)
		granted := bank.token("grant_type", "client_credentials", "scope", "check-sim-swap")
		require.Equal(t, "check-sim-swap", granted.Body.Get("scope"))
		bank.caller(granted).Post("/sim-swap/v0/check", rig.About(line)).Want(200)
		bank.caller(granted).Post("/sim-swap/v0/retrieve-date", rig.About(line)).Want(403)
		require.Equal(t, "invalid_scope", oauthError(bank.token("grant_type", "client_credentials", "scope", "retrieve-sim-swap-date")))
	}
}

func TestASubscriptionKeepsTheEventTypesOfItsVersion(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	const root = "/sim-swap-subscriptions/v0.2"
	s.App.Post(root+"/subscriptions", rig.Subscription("sim", line, "nonsense", "", "")).WantError(400, "INVALID_ARGUMENT")
	s.App.Post(root+"/subscriptions", rig.Subscription("sim", line, sink.URL, `,"subscriptionMaxEvents":1`, "")).Want(201)
	s.Crash()
	s.App.Ingest(newPhone(1))
	events := sink.Await(2)
	const family = "org.camaraproject.sim-swap-subscriptions.v0."
	require.Equal(t, []string{family + "swapped", family + "subscription-ends"}, rig.Each(events, "type"))
	require.Equal(t, s.URL+root, events[0].Get("source"))
}

func TestThePathsOfVendorsReachTheSameHandlers(t *testing.T) {
	t.Parallel()
	s, _ := startWithSubscriber(t)
	for path, body := range map[string]string{
		"/knowyourcustomermatch/match":                          aboutLine(`"name":"Ann Lee"`),
		"/knowyourcustomerageverification/verify":               aboutLine(`"ageThreshold":18`),
		"/tenure/check-tenure":                                  aboutLine(`"tenureDate":"2020-01-01"`),
		"/v0/orgs/o/sim-swap/check":                             rig.About(line),
		"/v1/orgs/o/sim-swap/retrieve-date":                     rig.About(line),
		"/v1/orgs/o/kyc-match/match":                            aboutLine(`"name":"Ann Lee"`),
		"/passthrough/camara/v1/sim-swap/sim-swap/v0/check":     rig.About(line[1:]),
		"/passthrough/camara/v1/kyc-match/kyc-match/v0.4/match": aboutLine(`"name":"Ann Lee"`),
	} {
		s.App.Post(path, body).Want(200)
		s.App.Post(path, body, "Authorization", "").Want(401)
	}
	require.NotEmpty(t, s.App.Post("/v1/orgs/o/sim-swap/check", "{}").Want(422).Body.Get("ref"))

	withKey := []string{"Authorization", "", "x-rapidapi-key", s.App.Token}
	s.App.Post("/passthrough/camara/v1/device-swap/device-swap/v1/check", rig.About(line), withKey...).Want(200)
	s.App.Post("/device-swap/v1/check", rig.About(line), withKey...).Want(401)
	s.App.Post("/passthrough/camara/v1/ingest/ingest/v1/attaches", settled).Want(404)
	s.App.Post("/passthrough/camara/v1/sim-swap/ingest/v1/attaches", settled).Want(404)
}

func TestNokiasAndTelefonicasSDKsAskAboutSwaps(t *testing.T) {
	t.Parallel()
	interpreter := python(t)
	s := rig.Start(t)
	at := rig.Ago(50 * time.Hour).UTC().Truncate(time.Second)
	s.App.Ingest(settled, rig.Attach(line, 1, 2, at))
	bank := register(t, s, "bank", "--grant", "ciba", "--purpose", fraud)

	sdks := exec.CommandContext(t.Context(), interpreter, "testdata/sdks.py", s.URL, line, s.App.Token, bank.name, bank.secret)
	sdks.Stderr = os.Stderr
	out, err := sdks.Output()
	require.NoError(t, err)
	const seconds = "2006-01-02T15:04:05"
	require.Equal(t, []string{
		"nokia sim False True " + at.Format(seconds),
		"nokia device False False " + longAgo.UTC().Format(seconds),
		"telefonica sim False True " + at.Format(seconds),
	}, strings.Split(strings.TrimSpace(string(out)), "\n"))
}

func TestRedoclyFindsNothingInTheOpenAPIDocument(t *testing.T) {
	t.Parallel()
	redocly := needs(t, "redocly")
	served := rig.WriteFile(t, "served.yaml", string(rig.Start(t).App.Get("/openapi.yaml").Want(200).Body))
	lint := exec.CommandContext(t.Context(), redocly, "lint", "--extends", "recommended-strict", served, "../../api/openapi.yaml")
	lint.Env = append(os.Environ(), "REDOCLY_TELEMETRY=off", "REDOCLY_SUPPRESS_UPDATE_NOTICE=true")
	out, err := lint.CombinedOutput()
	require.NoError(t, err, string(out))
}
