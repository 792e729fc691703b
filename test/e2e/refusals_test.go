package e2e

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const marketing = "dpv:Marketing"

// requestsAboutLine sends each kind of request that is about one line, and returns the statuses.
func requestsAboutLine(c rig.Caller, sink *rig.Sink) []int {
	return []int{
		c.Post("/sim-swap/v2/check", rig.About(line)).Status,
		c.Post("/sim-swap/v0/retrieve-date", rig.About(line)).Status,
		c.Post("/v0/orgs/o/device-swap/retrieve-date", rig.About(line)).Status,
		c.Post("/kyc-match/v0.4/match", aboutLine(`"name":"Ann Lee"`)).Status,
		c.Post("/kyc-age-verification/v0.2/verify", aboutLine(`"ageThreshold":18`)).Status,
		c.Post("/kyc-tenure/v0.2/check-tenure", aboutLine(`"tenureDate":"2020-01-01"`)).Status,
		c.Post(deviceSubscriptions, rig.Subscription("device", line, sink.URL+"/"+rig.Name(), "", "")).Status,
	}
}

var (
	allAnswered = []int{200, 200, 200, 200, 200, 200, 201}
	allDenied   = []int{403, 403, 403, 403, 403, 403, 403}
)

func startWithSubscriber(t *testing.T) (*rig.Server, *rig.Sink) {
	s := rig.Start(t)
	s.App.Ingest(settled, rig.Attach(other, 3, 3, longAgo))
	s.App.Post("/ingest/v1/subscribers", aboutLine(`"name":"Ann Lee","birthdate":"1980-01-01","tenureStart":"2019-05-01"`)).Want(200)
	return s, rig.NewSink(t)
}

func TestARefusalBindsEveryRequestOfThatClientAboutTheLine(t *testing.T) {
	t.Parallel()
	s, sink := startWithSubscriber(t)
	bank := register(t, s, "bank", "--purpose", fraud, "--purpose", marketing)
	with := func(purpose string) rig.Caller {
		return bank.caller(bank.token("grant_type", "client_credentials", "scope", purpose))
	}
	same, another, none := with(fraud), with(marketing), with("")
	require.Equal(t, allAnswered, requestsAboutLine(same, sink))

	for _, refusal := range []string{"objected", "denied"} {
		setConsent(s, "bank", refusal, `,"apis":"kyc-tenure"`)
		for _, caller := range []rig.Caller{same, another, none} {
			require.Equal(t, allDenied, requestsAboutLine(caller, sink), refusal)
			require.Equal(t, "false", caller.Check("sim", other))
		}
	}
	same.Post("/sim-swap/v2/check", rig.About(line)).WantError(403, "PERMISSION_DENIED", "subscriber")
	require.Equal(t, "DENIED DENIED", consentStates(none), "Consent Info still answers, and agrees")
	require.Equal(t, allAnswered, requestsAboutLine(s.App, sink), "other clients are not bound")

	s.Feed(aboutLine(`"clientId":"bank","purpose":"`+marketing+`","status":"granted"`), "import", "--kind", "consents", "-")
	require.Equal(t, allAnswered, requestsAboutLine(another, sink), "the subscriber has allowed this purpose by name")
	require.Equal(t, allDenied, requestsAboutLine(none, sink))
}

func TestAPurposeThatNeedsConsentNeedsItUnderATwoLeggedToken(t *testing.T) {
	t.Parallel()
	s, sink := startWithSubscriber(t)
	bank := register(t, s, "bank", "--purpose", fraud+"=consent")
	caller := bank.caller(bank.token("grant_type", "client_credentials", "scope", fraud))
	require.Equal(t, allDenied, requestsAboutLine(caller, sink))
	setConsent(s, "bank", "granted", `,"expirationDate":"2020-01-01T00:00:00Z"`)
	require.Equal(t, allDenied, requestsAboutLine(caller, sink))

	until := rig.Stamp(time.Now().Add(day))
	setConsent(s, "bank", "granted", `,"expirationDate":"`+until+`"`)
	require.Equal(t, allAnswered, requestsAboutLine(caller, sink))
	require.Equal(t, until, caller.Get(deviceSubscriptions).Body.Get("0.expiresAt"))

	s.CLI("client", "update", "bank", "--purpose", marketing)
	require.Equal(t, "UNAUTHENTICATED", caller.Check("sim", other), "a withdrawn purpose does not turn into one that needs no consent")
}

func TestAClientWithoutClientCredentialsHasOnlyThreeLeggedTokens(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled)
	bank := register(t, s, "bank", "--grant", "ciba", "--purpose", fraud)
	earlier := bank.caller(bank.token("grant_type", "client_credentials"))
	s.CLI("client", "update", "bank", "--no-client-credentials")
	s.CLI("client", "update", "bank", "--rate-limit", "1000")

	require.Equal(t, "unauthorized_client", oauthError(bank.token("grant_type", "client_credentials")))
	require.Equal(t, "UNAUTHENTICATED", earlier.Check("sim", line))
	require.Contains(t, s.Try("", "token", "--client", "bank").Err, "three-legged")
	s.As("bank", "--phone", line).Post("/sim-swap/v2/check", "{}").WantError(401, "UNAUTHENTICATED", "purposes")
	bank.caller(bank.poll(bank.authorize(line, fraud))).Post("/sim-swap/v2/check", "{}").Want(200)

	s.CLI("client", "update", "bank", "--client-credentials")
	bank.token("grant_type", "client_credentials").Want(200)
}

func TestASubscriptionEndsWhenItsGrantIsTakenBackOrShortened(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	register(t, s, "bank", "--purpose", fraud+"=consent")
	for _, change := range [][2]string{{"pending", ""}, {"granted", `,"apis":["device-swap-subscriptions"],"expirationDate":"` + rig.Stamp(time.Now().Add(day)) + `"`}} {
		sink := rig.NewSink(t)
		setConsent(s, "bank", "granted", "")
		s.As("bank", "--scope", fraud).Subscribe("device", line, sink.URL, "")
		setConsent(s, "bank", change[0], change[1])
		require.Equal(t, []string{"NETWORK_TERMINATED"}, awaitEnd(t, sink))
	}
	row := aboutLine(`"clientId":"Bank","purpose":"` + fraud + `","status":"denied","validTo":"2020-01-01"`)
	mistakes := s.Try(row, "import", "--kind", "consents", "-").Err
	require.Contains(t, mistakes, `"validTo" is ignored`)
	require.Contains(t, mistakes, "as it is registered: bank")
}
