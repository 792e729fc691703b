package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const (
	customers       = "/watchlists/v1/customers"
	customerNumbers = customers + "/numbers"
)

func putWatchlist(c rig.Caller, sink string, kinds ...string) rig.Response {
	return c.Do("PUT", customers, fmt.Sprintf(`{"sink":%q,"kinds":%s}`, sink, jsonList(kinds...)))
}

func jsonList(items ...string) string { return `["` + strings.Join(items, `","`) + `"]` }

func watch(c rig.Caller, numbers ...string) rig.JSON {
	return c.Post(customerNumbers, `{"add":`+jsonList(numbers...)+`}`).Want(200).Body
}

func watched(c rig.Caller) (numbers []string) {
	for next := ""; ; {
		page := c.Get(customerNumbers + "?limit=700&after=" + next).Want(200).Body
		numbers = append(numbers, rig.Each(page.Items("numbers"), "")...)
		if next = page.Get("next"); next == "" {
			return numbers
		}
	}
}

func TestEachSwapOfAListedNumberIsTheUsualEventAndNamesTheList(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	s.App.Ingest(settled, rig.Attach(line, 2, 1, rig.Ago(time.Minute)))
	id := putWatchlist(s.App, sink.URL, "sim", "device").Want(201).Body.Get("id")
	require.JSONEq(t, `{"added":2,"removed":0,"count":2,"rejected":[]}`, string(watch(s.App, line, other, line)))
	first, second := rig.Ago(2*time.Second), rig.Ago(time.Second)
	s.App.Ingest(rig.Attach(line, 2, 2, first), rig.Attach(line, 3, 2, second), rig.Attach(rig.Number(3), 1, 1, second))

	events := sink.Await(2)
	require.Equal(t, []string{strings.Replace(swapped, "device", "sim", 1), swapped}, rig.Each(events, "type"))
	require.Equal(t, []string{rig.Stamp(first), rig.Stamp(second)}, rig.Each(events, "time"))
	require.JSONEq(t, `{"phoneNumber":"`+line+`","subscriptionId":"`+id+`","watchlist":"customers"}`, events[0].Get("data"))
	require.Equal(t, "customers", rig.JSON(s.CLI("line", line, "--json")).Get("watchlists.0.name"))
	require.Regexp(t, `(?s)On a watchlist +customers.*It has no subscription of its own`, s.CLI("line", line))

	s.AwaitStatus("pendingEvents", "0")
	s.Stop()
	s.Feed(rig.Attach(other, 1, 0, time.Now()), "import", "-")
	s.Start()
	require.Equal(t, other, sink.Await(3)[2].Get("data.phoneNumber"), "the scan at start finds it")

	require.Equal(t, "0", watch(s.App, line).Get("added"))
	require.Equal(t, id, putWatchlist(s.App, sink.URL, "sim").Want(200).Body.Get("id"))
	s.App.Post(customerNumbers, `{"remove":`+jsonList(other)+`}`).Want(200)
	s.App.Ingest(rig.Attach(line, 4, 2, time.Now()), rig.Attach(other, 1, 5, time.Now()))
	s.Drain()
	require.Len(t, sink.Events(), 3)
	s.App.Do("DELETE", customers, "").Want(204)
	s.App.Get(customers).Want(404)
	require.Equal(t, "0", s.Status().Get("watchedNumbers"))
}

func TestNumbersComeAsJSONOrCSVAndEachBadOneIsNamed(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, "--number-prefix", "+44", "--exclude-prefix", "+447700999", "--country-code", "44")
	putWatchlist(s.App, "none", "sim").Want(201)
	setConsent(s, "app", "objected", "")
	result := s.App.Post(customerNumbers, `{"add":["`+other+`","12",447700900005,null,"+33600000001","+447700999001","`+line+`"]}`).Want(200).Body
	require.Equal(t, []string{"1", "2", "3", "4", "5", "6"}, rig.Each(result.Items("rejected"), "index"))
	require.Equal(t, []string{"INVALID_ARGUMENT", "INVALID_ARGUMENT", "INVALID_ARGUMENT", "IDENTIFIER_NOT_FOUND", "SERVICE_NOT_APPLICABLE", "PERMISSION_DENIED"},
		rig.Each(result.Items("rejected"), "code"))
	require.Equal(t, []string{other}, watched(s.App))

	a, b := rig.Number(7), rig.Number(8)
	for file, bad := range map[string]string{
		a + "\n" + b: "",
		"\ufeffphoneNumber\r\n" + a + "\r\n\r\n" + b + "\r\n":                            "",
		"id;MSISDN;name\n12345678901;" + a[1:] + ";Ann\n2;0" + b[3:] + ";Bo\n3;n/a;Cy\n": "4 n/a",
		"oops\n\"" + a + "\",Ann\n" + b[:7] + " " + b[7:] + ",Bo\n":                      "1 oops",
	} {
		result := s.App.Post(customerNumbers, file, "Content-Type", "text/csv").Want(200).Body
		require.Equal(t, bad, strings.TrimSpace(result.Get("rejected.0.line")+" "+result.Get("rejected.0.phoneNumber")), file)
		require.Equal(t, []string{other, a, b}, watched(s.App), file)
		require.Equal(t, "2", s.App.Post(customerNumbers+"?action=remove", file, "Content-Type", "text/csv").Body.Get("removed"))
	}
	require.NotContains(t, s.App.Post(customerNumbers, "phoneNumber,phoneNumber\n1,2\n", "Content-Type", "text/csv").Want(400).Body, "--", "a client has no flags")
	s.App.Post(customerNumbers, `{"ad":[]}`).WantError(400, "INVALID_ARGUMENT", "ad is not")
	s.App.Post(customerNumbers, `{"add":["`+a+`"],"remove":["`+a+`"]}`).WantError(400, "INVALID_ARGUMENT", "both")
	s.App.Post(customerNumbers, strings.Repeat(a+"\n", 100_001), "Content-Type", "text/csv").WantError(413, "PAYLOAD_TOO_LARGE", "100,000")
	putWatchlist(s.App, "", "sim").WantError(400, "INVALID_ARGUMENT", "sink")
	putWatchlist(s.App, "none", "phone").WantError(400, "INVALID_ARGUMENT", "kinds")
}

func TestAWatchlistCountsAgainstTheQuotaAndIsAuditedByNumber(t *testing.T) {
	t.Parallel()
	auditLog := filepath.Join(t.TempDir(), "audit.jsonl")
	s, sink := rig.Start(t, "--client-quota", "2001", "--audit-log", auditLog), rig.NewSink(t)
	var numbers []string
	for n := range 2001 {
		numbers = append(numbers, rig.Number(n*7919%90000))
	}
	s.App.Subscribe("sim", line, sink.URL, "")
	putWatchlist(s.App, sink.URL, "sim", "device").Want(201)
	s.App.Post(customerNumbers, `{"add":`+jsonList(numbers...)+`}`).WantError(429, "QUOTA_EXCEEDED")
	require.Empty(t, watched(s.App))
	for some := range slices.Chunk(numbers[:2000], 500) {
		watch(s.App, some...)
	}
	require.Equal(t, slices.Sorted(slices.Values(numbers[:2000])), watched(s.App))
	s.App.Post(deviceSubscriptions, rig.Subscription("device", line, sink.URL, "", "")).WantError(429, "QUOTA_EXCEEDED")
	s.Stop()
	entries, err := os.ReadFile(auditLog)
	require.NoError(t, err)
	require.Equal(t, 2000, strings.Count(string(entries), `"outcome":"watch"`))
}

func TestAWatchlistNeedsTheScopesOfItsKindsAndATwoLeggedToken(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	simOnly := s.As("app", "--scope", "sim-swap-subscriptions")
	putWatchlist(simOnly, "none", "sim", "device").WantError(403, "PERMISSION_DENIED", "device-swap-subscriptions")
	putWatchlist(s.As("app", "--phone", line), "none", "sim").WantError(403, "PERMISSION_DENIED", "two-legged")
	putWatchlist(s.App, "none", "sim", "device").Want(201)
	require.Equal(t, []int{403, 403, 403, 403, 404}, []int{
		putWatchlist(simOnly, "none", "sim").Status, simOnly.Post(customerNumbers, `{"add":[]}`).Status, simOnly.Get(customerNumbers).Status,
		simOnly.Do("DELETE", customers, "").Status, s.As("rival").Get(customers).Status,
	})
}

func TestAWatchlistLosesWhatItMayNoLongerWatchAndIsTold(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	register(t, s, "bank")
	bank, third := s.As("bank"), rig.Number(3)
	putWatchlist(bank, sink.URL, "device").Want(201)
	watch(bank, line, other, third)

	setConsent(s, "bank", "denied", "")
	require.Equal(t, ended+" "+line, sink.Await(1)[0].Get("type")+" "+sink.Events()[0].Get("data.phoneNumber"))
	s.CLI("erase", other)
	require.Equal(t, "customers ", sink.Await(2)[1].Get("data.watchlist")+" "+sink.Events()[1].Get("data.phoneNumber"))
	require.Equal(t, []string{third}, watched(bank))

	s.CLI("client", "update", "bank", "--scope", "sim-swap-subscriptions")
	swapMany(s.App, 4, 1)
	s.Drain()
	require.Equal(t, []string{ended, ended, ended}, rig.Each(sink.Events(), "type"))
	bank.Get(customers).Want(404)
}

func TestWhenConsentLapsesAListedNumberSendsNothingAndIsDropped(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	register(t, s, "bank", "--purpose", fraud+"=consent")
	bank := s.As("bank", "--scope", fraud)
	putWatchlist(bank, sink.URL, "device").Want(201)
	require.Equal(t, "PERMISSION_DENIED", watch(bank, line).Get("rejected.0.code"))
	setConsent(s, "bank", "granted", "")
	watch(bank, line)
	setConsent(s, "bank", "pending", "")
	s.App.Ingest(newPhone(1))
	s.Drain()
	require.Empty(t, sink.Events())
	s.Crash() // The scan at start is also the hourly one.
	require.Equal(t, []string{"NETWORK_TERMINATED"}, awaitEnd(t, sink))
	require.Empty(t, watched(bank))
}

func TestAWithdrawnPurposeEndsTheWatchOnItsNumbers(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	register(t, s, "bank", "--purpose", fraud+"=consent")
	bank := s.As("bank", "--scope", fraud)
	putWatchlist(bank, sink.URL, "device").Want(201)
	setConsent(s, "bank", "granted", "")
	watch(bank, line)
	s.CLI("client", "update", "bank", "--purpose", "dpv:Marketing=consent")
	s.App.Ingest(newPhone(1))
	s.Crash()
	require.Equal(t, ended, sink.Await(1)[0].Get("type"))
}

func TestAWaitingSwapIsNotSentOnceItsSubscriberHasRefused(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t, "--retry-initial", "50ms"), rig.NewSink(t)
	sink.Status(500)
	putWatchlist(s.App, sink.URL, "device").Want(201)
	watch(s.App, line)
	s.App.Subscribe("device", line, sink.URL, "")
	s.App.Ingest(newPhone(1))
	s.AwaitStatus("pendingEvents", "2")
	setConsent(s, "app", "denied", "")
	s.AwaitStatus("deadLetters", "2")
	sink.Status(204)
	s.CLI("replay", "--client", "app")
	s.Drain()
	require.Equal(t, []string{ended, ended}, rig.Each(sink.Events(), "type"))
}

func TestAWatchlistsNewSinkGetsItsWaitingEventsAndReplays(t *testing.T) {
	t.Parallel()
	s, mistyped, right := rig.Start(t, "--retry-initial", "1h"), rig.NewSink(t), rig.NewSink(t)
	mistyped.Status(404)
	putWatchlist(s.App, mistyped.URL, "device").Want(201)
	watch(s.App, line)
	s.App.Ingest(newPhone(1))
	rig.Await(t, "it has been tried", func() bool { return eventLog(s.App, "").Get("events.0.attempts") == "1" })
	putWatchlist(s.App, right.URL, "device").Want(200)
	awaitLogged(s.App, "status=delivered", 1)
	s.App.Post(replayEvents, `{"all":true}`).Want(200)
	right.Await(2)
}

func TestAWatchlistWhoseSinkIsTakenAwaySendsNothingMoreToIt(t *testing.T) {
	t.Parallel()
	s, former := rig.Start(t, "--retry-initial", "50ms"), rig.NewSink(t)
	former.Status(500)
	putWatchlist(s.App, former.URL, "device").Want(201)
	watch(s.App, line)
	s.App.Ingest(newPhone(1))
	s.AwaitStatus("pendingEvents", "1")
	putWatchlist(s.App, "none", "device").Want(200)
	awaitLogged(s.App, "status=dead", 1)
	former.Status(204)
	s.App.Post(replayEvents, `{"all":true}`).Want(200)
	s.Drain()
	require.Empty(t, former.Events())

	next := rig.NewSink(t)
	putWatchlist(s.App, next.URL, "device").Want(200)
	s.App.Post(replayEvents, `{"all":true}`).Want(200)
	next.Await(1)
}

func TestAnErasureLeavesWordOfAnEndingThatWasNotYetReceived(t *testing.T) {
	t.Parallel()
	s, down := rig.Start(t), rig.NewSink(t)
	down.Status(500)
	for client, sink := range map[string]string{"pushed": down.URL, "polling": "none"} {
		putWatchlist(s.As(client), sink, "device").Want(201)
		watch(s.As(client), line)
		setConsent(s, client, "denied", "")
	}
	s.CLI("erase", line)
	for _, client := range []string{"pushed", "polling"} {
		log := eventLog(s.As(client), "")
		require.Equal(t, []string{ended}, rig.Each(log.Items("events"), "event.type"), client)
		require.NotContains(t, log, line)
	}
}

func TestABatchAnswersEachNumberAsCheckWouldAndPaysForEach(t *testing.T) {
	t.Parallel()
	const batch = "/swaps/v1/check"
	auditLog := filepath.Join(t.TempDir(), "audit.jsonl")
	s := rig.Start(t, "--audit-log", auditLog)
	s.App.Ingest(settled, rig.Attach(other, 1, 1, longAgo), rig.Attach(other, 1, 2, rig.Ago(300*time.Hour)))
	setConsent(s, "shop", "objected", "")
	s.App.Post(batch, `{"phoneNumbers":["`+other+`"],"maxAge":null}`).WantError(400, "INVALID_ARGUMENT", "maxAge")
	ask := func(c rig.Caller, more string) (answers []string) {
		for _, r := range c.Post(batch, `{"phoneNumbers":["`+line+`","`+other+`","`+rig.Number(3)+`","x"]`+more+`}`).Want(200).Body.Items("results") {
			answers = append(answers, r.Get("sim.swapped")+r.Get("sim.error.code")+" "+r.Get("device.swapped")+r.Get("device.error.code"))
		}
		return answers
	}
	require.Equal(t, []string{"false false", "true false", "SERVICE_NOT_APPLICABLE SERVICE_NOT_APPLICABLE", "INVALID_ARGUMENT INVALID_ARGUMENT"}, ask(s.App, `,"maxAge":400`))
	require.Equal(t, []string{"PERMISSION_DENIED PERMISSION_DENIED", "false PERMISSION_DENIED"}, ask(s.As("shop", "--scope", "sim-swap:check"), "")[:2])

	s.App.Post(batch, `{"phoneNumbers":["`+line+`"],"maxAgeHours":400}`).WantError(400, "INVALID_ARGUMENT", "maxAgeHours")
	s.App.Post(batch, `{"phoneNumbers":`+jsonList(slices.Repeat([]string{line}, 1001)...)+`}`).WantError(400, "INVALID_ARGUMENT", "1000")
	s.As("app", "--phone", line).Post(batch, `{"phoneNumbers":["`+other+`"]}`).Want(403)

	s.CLI("client", "add", "slow", "--rate-limit", "2")
	slow := s.As("slow")
	slow.Post(batch, `{"phoneNumbers":`+jsonList(slices.Repeat([]string{line}, 1000)...)+`}`).Want(200)
	require.Len(t, slow.Post("/sim-swap/v2/check", rig.About(line)).Want(429).Header.Get("Retry-After"), 3, "about 500 seconds")
	s.Stop()
	entries, err := os.ReadFile(auditLog)
	require.NoError(t, err)
	require.Equal(t, 1001, strings.Count(string(entries), "sim: not swapped, device: not swapped"))
}

func TestANumberInAFileThatHasLostItsStartIsNotWatched(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Do("PUT", "/watchlists/v1/customers", `{"sink":"none","kinds":["sim"]}`).Want(201)
	result := s.App.Post("/watchlists/v1/customers/numbers", "phoneNumber\n447700900123\n7700900128\n", "Content-Type", "text/csv").Want(200).Body
	require.Equal(t, "1", result.Get("added"))
	require.Equal(t, []string{"7700900128"}, rig.Each(result.Items("rejected"), "phoneNumber"))
}
