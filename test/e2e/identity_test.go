package e2e

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func aboutLine(members string) string { return `{"phoneNumber":"` + line + `",` + members + `}` }

func TestKYCAnswersComeFromTheImportedSubscriber(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	today := time.Now().UTC()
	s.Feed("MSISDN;First Name;Surname;Date of birth;Post code;Tenure start;Contract type;Verified status;Content lock\n"+
		line+";Ren\xe9e;O'Neill;"+today.AddDate(-20, 0, -2).Format("02.01.2006")+";08001;2019-05-01;paym;yes;0\n", "import", "--kind", "subscribers", "-")
	s.App.Ingest(rig.Attach(other, 1, 1, longAgo))
	s.Crash()

	require.JSONEq(t, `{"nameMatch":"true","postalCodeMatch":"true","emailMatch":"not_available"}`,
		string(s.App.Post("/v0/orgs/o/kyc-match/match", aboutLine(`"name":"RENEE O’NEILL","postalCode":8001,"email":"a@example.com"`)).Body))
	require.JSONEq(t, `{"ageCheck":"true","verifiedStatus":true,"identityMatchScore":50,"contentLock":"false","parentalControl":"not_available"}`,
		string(s.App.Post("/kyc-age-verification/v0.2/verify",
			aboutLine(`"ageThreshold":20,"givenName":"Renee","birthdate":"1990-01-01","includeContentLock":true,"includeParentalControl":true`)).Body))
	require.JSONEq(t, `{"ageCheck":"false","verifiedStatus":true}`, string(s.App.Post("/v0/orgs/o/kyc-age-verification/verify", aboutLine(`"ageThreshold":21`)).Body))
	for date, want := range map[string]string{"2019-05-01": "true", "2019-04-30": "false"} {
		require.JSONEq(t, `{"tenureDateCheck":`+want+`,"contractType":"PAYM"}`, string(s.App.Post("/v0/orgs/o/kyc-tenure/check-tenure", aboutLine(`"tenureDate":"`+date+`"`)).Body))
	}
	require.Equal(t, "not_available", s.App.Post("/kyc-match/v0.4/match", `{"phoneNumber":"`+other+`","name":"X"}`).Body.Get("nameMatch"))
	s.App.Post("/kyc-match/v0.4/match", aboutLine(`"name":7`)).WantError(400, "INVALID_ARGUMENT", "name")

	outcome := s.App.Post("/ingest/v1/subscribers", `[{"phoneNumber":"`+other+`","gender":"F"},{"phoneNumber":"`+line+`","birthdate":"soon"}]`).Want(200).Body
	require.Regexp(t, `^1 2 birthdate`, outcome.Get("accepted")+" "+outcome.Get("rejected.0.line")+" "+outcome.Get("rejected.0.reason"))
	s.App.Do("DELETE", "/ingest/v1/subscribers/"+url.PathEscape(line), "").Want(204)
	s.App.Do("DELETE", "/ingest/v1/subscribers/"+url.QueryEscape(line), "").WantError(404, "NOT_FOUND")
}

func setConsent(s *rig.Server, client, status, more string) {
	s.Feed(aboutLine(fmt.Sprintf(`"clientId":%q,"purpose":%q,"status":%q%s`, client, fraud, status, more)), "import", "--kind", "consents", "-")
}

func retrieveConsent(c rig.Caller, more string) rig.Response {
	return c.Post("/consent-info/v0.2/retrieve", aboutLine(`"scopes":["sim-swap:check","device-swap"],"purpose":"`+fraud+`"`+more))
}

// consentStates returns the state for SIM Swap and for Device Swap.
func consentStates(c rig.Caller) string {
	var states []string
	for _, item := range retrieveConsent(c, `,"requestCaptureUrl":false`).Want(200).Body.Items("statusInfo") {
		states = append(states, cmp.Or(item.Get("statusReason"), item.Get("statusValidForProcessing")))
	}
	return strings.Join(states, " ")
}

func TestConsentIsEnforced(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	s.App.Ingest(settled)
	bank := register(t, s, "bank", "--grant", "ciba", "--grant", "jwt-bearer", "--purpose", fraud+"=consent")
	shop := register(t, s, "shop", "--grant", "jwt-bearer", "--purpose", fraud)
	asBank, started := s.As("bank"), bank.authorize(line, fraud+" sim-swap")
	require.Equal(t, "PENDING PENDING / true true", consentStates(asBank)+" / "+consentStates(s.As("shop")))
	require.Equal(t, "authorization_pending invalid_grant", oauthError(bank.poll(started))+" "+oauthError(bank.bearerGrant(line, fraud+" sim-swap")))
	require.Equal(t, 1, s.Try("", "token", "--client", "bank", "--phone", line, "--scope", fraud).Code)
	require.Empty(t, retrieveConsent(asBank, `,"requestCaptureUrl":true`).Want(200).Body.Get("captureUrl"), "no proxy can vouch for a subscriber")

	setConsent(s, "bank", "granted", `,"expirationDate":"2020-01-01T00:00:00Z"`)
	setConsent(s, "bank", "granted", `,"scopes":"sim-swap:check"`)
	require.Equal(t, "true EXPIRED", consentStates(asBank))
	require.Equal(t, "invalid_grant", oauthError(bank.bearerGrant(line, fraud+" sim-swap device-swap")))
	bankToken, shopToken := bank.caller(bank.poll(started)), shop.caller(shop.bearerGrant(line, fraud))
	ask := func(c rig.Caller) int { return c.Post("/sim-swap/v2/check", "{}").Status }
	asBank.Subscribe("device", line, sink.URL, "")
	kept := shopToken.Subscribe("device", "", sink.URL, "")
	require.Equal(t, 200, ask(bankToken))

	s.Admin().Post("/admin/v1/consents", `[`+aboutLine(`"clientId":"bank","purpose":"`+fraud+`","status":"denied"`)+`]`).Want(200)
	require.Equal(t, []int{401, 200}, []int{ask(bankToken), ask(shopToken)})
	require.Equal(t, "access_denied", oauthError(bank.poll(bank.authorize(line, fraud))))
	require.Equal(t, "NETWORK_TERMINATED", sink.Await(1)[0].Get("data.terminationReason"))
	setConsent(s, "bank", "granted", "")
	require.Equal(t, 401, ask(bankToken), "consenting again does not revive it")

	setConsent(s, "shop", "objected", "")
	require.Equal(t, 401, ask(shopToken))
	require.Equal(t, "OBJECTED OBJECTED", consentStates(s.As("shop")))
	require.Equal(t, kept, sink.Await(2)[1].Get("data.subscriptionId"))

	gateway := func(more string) int {
		return asBank.Post("/v0/orgs/o/consent-info/retrieve", aboutLine(`"scopes":["sim-swap"],"purpose":"`+fraud+`","requestCaptureUrl":false`+more)).Status
	}
	require.Equal(t, []int{200, 403, 400}, []int{gateway(`,"clientId":"bank"`), gateway(`,"clientId":"shop"`), gateway("")})
}

func TestASubscriptionDoesNotOutliveItsAuthority(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	register(t, s, "bank", "--purpose", fraud+"=consent")
	subscriber := func() rig.Caller { return s.As("bank", "--phone", line, "--scope", fraud+" device-swap-subscriptions") }
	until := rig.Stamp(time.Now().Add(day))
	setConsent(s, "bank", "denied", "")
	setConsent(s, "bank", "granted", `,"apis":"device-swap-subscriptions","expirationDate":"`+until+`"`)
	stopped := subscriber()
	require.Equal(t, until, stopped.Post(deviceSubscriptions, rig.Subscription("device", "", sink.URL, "", "")).Want(201).Body.Get("expiresAt"))
	setConsent(s, "bank", "denied", "") // The same denial again, but now it overrules a grant.
	sink.Await(1)

	s.App.Post("/ingest/v1/subscribers", aboutLine(`"tenureStart":"2019-05-01"`)).Want(200)
	s.As("shop", "--phone", line).Subscribe("device", "", sink.URL, "") // It needs no consent, and has no record.
	s.App.Post("/ingest/v1/subscribers", aboutLine(`"tenureStart":"2026-01-01"`)).Want(200)
	sink.Await(2)
	unrecorded := s.As("shop", "--phone", line)
	setConsent(s, "shop", "objected", "")
	s.CLI("erase", line)
	unrecorded.Get(deviceSubscriptions).WantError(401, "UNAUTHENTICATED")

	// The client is removed after its token was checked, and before its body has arrived.
	body, send := io.Pipe()
	request, err := http.NewRequestWithContext(t.Context(), "POST", s.URL+deviceSubscriptions, body)
	require.NoError(t, err)
	request.Header = http.Header{"Authorization": {"Bearer " + s.As("bank").Token}, "Expect": {"100-continue"}}
	go func() {
		_, _ = io.WriteString(send, " ") // It returns once the server has asked for the body.
		_, _ = s.Admin().Try("POST", "/admin/v1/clients/remove", `{"client_id":"bank"}`)
		_, _ = io.WriteString(send, rig.Subscription("device", other, sink.URL, "", ""))
		_ = send.Close()
	}()
	response, err := (&http.Transport{ExpectContinueTimeout: rig.Timeout}).RoundTrip(request)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	require.Equal(t, "401 0", fmt.Sprint(response.StatusCode, " ", s.Status().Get("subscriptions")))
}

func TestANewHolderInheritsNothing(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	register(t, s, "bank", "--purpose", fraud+"=consent")
	bank := s.As("bank")
	put := func(members string) { s.App.Post("/ingest/v1/subscribers", aboutLine(members)).Want(200) }
	put(`"name":"Ann Lee","email":"ann@example.com","tenureStart":"2019-05-01"`)
	setConsent(s, "bank", "granted", "")
	token := s.As("bank", "--phone", line, "--scope", fraud)
	put(`"name":"Ann Park","email":"ann@example.com","tenureStart":"2019-05-01"`)
	require.Equal(t, "true true", consentStates(bank), "a new name is not a new holder")

	put(`"name":"Bo Kim","tenureStart":"2026-01-01"`)
	require.Equal(t, "PENDING PENDING", consentStates(bank))
	require.Equal(t, "not_available", bank.Post("/kyc-match/v0.4/match", aboutLine(`"email":"ann@example.com"`)).Body.Get("emailMatch"))
	setConsent(s, "bank", "granted", "")
	token.Post("/kyc-match/v0.4/match", `{"name":"Bo Kim"}`).WantError(401, "UNAUTHENTICATED")
}

const subscriberHeader = "X-Subscriber"

func TestTheCaptureURLAloneGrantsNothing(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, "--subscriber-header", subscriberHeader)
	s.App.Ingest(settled)
	register(t, s, "bank", "--purpose", fraud+"=consent", "--callback-url", "https://bank.example/back")
	bank := s.As("bank")
	retrieveConsent(bank, `,"requestCaptureUrl":true,"callbackUrl":"https://bank.example/back.evil"`).WantError(403, "CONSENT_INFO.INVALID_CALLBACK_URL")
	page := rig.Caller{T: t, URL: retrieveConsent(bank, `,"requestCaptureUrl":true`).Body.Get("captureUrl")}
	require.NotContains(t, page.URL, line[1:])
	require.Equal(t, "REQUESTED REQUESTED", consentStates(bank))

	proof := regexp.MustCompile(`name="proof" value="(\w+)"`).FindStringSubmatch(string(page.Get("", subscriberHeader, line).Want(200).Body))[1]
	grant := func(proof string, headers ...string) int {
		return page.Post("", "decision=granted&proof="+proof, append(headers, "Content-Type", "application/x-www-form-urlencoded")...).Status
	}
	require.Equal(t, []int{403, 403, 403, 403, 403}, []int{
		page.Get("").Status, grant(proof), grant(proof, subscriberHeader, other), grant("guess", subscriberHeader, line),
		grant(proof, subscriberHeader, line, "Sec-Fetch-Site", "cross-site"),
	})
	trusting := s.Args
	s.Args = []string{"--subscriber-header", subscriberHeader, "--trusted-proxy", "127.0.0.2"}
	s.Crash()
	require.Equal(t, 403, grant(proof, subscriberHeader, line), "the header counts only from the proxy")
	s.Args = trusting
	s.Crash()

	require.Equal(t, []int{200, 410}, []int{grant(proof, subscriberHeader, line), grant(proof, subscriberHeader, line)})
	require.Equal(t, "true true", consentStates(bank))
}
