package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"swapd/test/rig"
)

var deviceSubscriptions = rig.SubscriptionAPI["device"]

func credential(token string, expires time.Time) string {
	return fmt.Sprintf(`,"sinkCredential":{"credentialType":"ACCESSTOKEN","accessToken":%q,"accessTokenType":"bearer","accessTokenExpiresUtc":%q}`, token, rig.Stamp(expires))
}

func expiresIn(d time.Duration) string {
	return `,"subscriptionExpireTime":"` + rig.Stamp(time.Now().Add(d)) + `"`
}

// story reduces events to "swapped" or the reason for ending. A crash may repeat one.
func story(events []rig.JSON) (told []string) {
	for i, e := range events {
		if i == 0 || e.Get("id") != events[i-1].Get("id") {
			told = append(told, cmp.Or(e.Get("data.terminationReason"), "swapped"))
		}
	}
	return told
}

func awaitEnd(t *testing.T, sink *rig.Sink) []string {
	t.Helper()
	rig.Await(t, "the subscription has ended", func() bool { return slices.Contains(rig.Each(sink.Events(), "type"), ended) })
	return story(sink.Events())
}

func TestEachSwapAfterTheCursorIsOneEvent(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	s.App.Subscribe("device", line, sink.URL, "") // The line has never been seen.
	first, second := rig.Ago(30*time.Minute), rig.Ago(10*time.Minute)
	records := []string{settled, rig.Attach(line, 2, 1, rig.Ago(2*time.Hour)), rig.Attach(line, 3, 1, first), rig.Attach(line, 4, 1, second)}
	s.App.Ingest(records...)
	sink.Await(2)
	s.App.Ingest(append(records, rig.Attach(line, 4, 1, rig.Ago(20*time.Minute)), rig.Attach(line, 4, 2, time.Now()))...)
	s.App.Subscribe("device", line, sink.URL+"/late", "")
	s.Drain()
	require.Equal(t, []string{rig.Stamp(first), rig.Stamp(second)}, rig.Each(sink.Events(), "time"),
		"history, replays, a date moving earlier, a new SIM, and swaps known before subscribing are no events")
}

func TestABurstOfMoreSwapsThanALineKeepsIsOneEventEach(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	s.App.Ingest(settled)
	s.App.Subscribe("device", line, sink.URL, "")
	const swaps, watch = 100, 999
	var records, want []string
	for i, start := 0, rig.Ago(30*time.Minute); i < swaps; i++ {
		at := start.Add(time.Duration(3*i) * time.Second)
		records = append(records, rig.Attach(line, 2+i, 1, at), rig.Attach(line, watch, 2, at.Add(time.Second)), rig.Attach(line, 2+i, 1, at.Add(2*time.Second)))
		want = append(want, rig.Stamp(at))
		if i == 0 {
			want = append(want, rig.Stamp(at.Add(time.Second))) // The watch is new.
		}
	}
	s.App.Ingest(records...)
	s.Drain()
	require.Equal(t, want, rig.Each(sink.Events(), "time"))
}

func TestASwapImportedWhileStoppedIsReportedAtStart(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	s.App.Subscribe("device", line, sink.URL, "")
	s.Stop()
	s.Feed(settled+"\n"+newPhone(2), "import", "-")
	s.Start()
	require.Equal(t, swapped, sink.Await(1)[0].Get("type"))
}

func TestEveryEndingComesOnceAfterThePendingEvents(t *testing.T) {
	t.Parallel()
	for reason, c := range map[string]struct {
		config, more func() string
		end          func(s *rig.Server, id string)
	}{
		"MAX_EVENTS_REACHED":   {config: func() string { return `,"subscriptionMaxEvents":2` }},
		"SUBSCRIPTION_EXPIRED": {config: func() string { return expiresIn(4 * time.Second) }},
		"ACCESS_TOKEN_EXPIRED": {more: func() string { return credential("sink-token", time.Now().Add(9*time.Second)) }},
		"SUBSCRIPTION_DELETED": {end: func(s *rig.Server, id string) { s.App.Do("DELETE", deviceSubscriptions+"/"+id, "").Want(204) }},
		"NETWORK_TERMINATED":   {end: func(s *rig.Server, _ string) { s.AwaitStatus("pendingEvents", "2"); s.CLI("client", "remove", "app") }},
	} {
		t.Run(reason, func(t *testing.T) {
			t.Parallel()
			s, sink := rig.Start(t), rig.NewSink(t)
			s.CLI("client", "add", "app")
			sink.Status(http.StatusServiceUnavailable)
			nothing := func() string { return "" }
			if c.config == nil {
				c.config = nothing
			}
			if c.more == nil {
				c.more = nothing
			}
			id := s.App.Post(deviceSubscriptions, rig.Subscription("device", line, sink.URL, c.config(), c.more())).Want(201).Body.Get("id")
			s.App.Ingest(settled, rig.Attach(line, 2, 1, rig.Ago(time.Second)), newPhone(3))
			if c.end != nil {
				c.end(s, id)
			}
			s.Crash()
			sink.Status(http.StatusOK)
			awaitEnd(t, sink)

			app := s.As("app")
			app.Ingest(newPhone(4))
			s.Drain()
			require.Equal(t, []string{"swapped", "swapped", reason}, story(sink.Events()))
			if after := app.Get(deviceSubscriptions + "/" + id); c.end == nil {
				require.Equal(t, "EXPIRED", after.Want(200).Body.Get("status"))
			} else {
				after.WantError(404, "NOT_FOUND")
			}
		})
	}
}

func TestTheLastEventIsDatedBeforeTheSinksTokenExpires(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	expires := time.Now().Add(9 * time.Second)
	created := s.App.Post(deviceSubscriptions, rig.Subscription("device", line, sink.URL, `,"initialEvent":true`, credential("sink-token", expires))).Want(201).Body
	require.Equal(t, "false", created.Get("config.initialEvent"))
	require.Less(t, sink.Await(1)[0].Get("time"), rig.Stamp(expires))
	require.Greater(t, created.Get("expiresAt"), created.Get("startsAt"))
	require.LessOrEqual(t, created.Get("expiresAt"), sink.Events()[0].Get("time"))
	require.Equal(t, "Bearer sink-token", sink.Requests()[0].Header.Get("Authorization"))
}

func TestKafkaASwapFromBeforeAnExpiryIsToldAfterAnOutage(t *testing.T) {
	t.Parallel()
	kafka, sink := rig.NewKafka(t), rig.NewSink(t)
	topic := kafka.Topic(1)
	s := rig.Start(t, kafka.Flags(topic)...)
	at := time.Now()
	s.App.Subscribe("device", line, sink.URL, expiresIn(2*time.Second))
	s.Kill()
	kafka.Produce(topic, 0, settled, rig.Attach(line, 2, 1, at))
	rig.Await(t, "the subscription has expired", func() bool { return time.Since(at) > 3*time.Second })
	kafka.Produce(topic, 0, newPhone(3))
	s.Start()
	require.Equal(t, []string{"swapped", "SUBSCRIPTION_EXPIRED"}, awaitEnd(t, sink))
}

func TestSubscriptionRequestsAreRefusedWithTheRightCode(t *testing.T) {
	t.Parallel()
	s := rig.New(t, "--sink-allow", "127.0.0.1", "--line-quota", "2", "--client-quota", "3", "--exclude-prefix", "+33")
	s.Start()
	const sink = "https://127.0.0.1:1/events" // Nothing is ever sent: there is no swap, and no ending.
	body := func(config, more string) string { return rig.Subscription("device", line, sink, config, more) }
	good, token := body("", ""), credential("t", time.Now().Add(day))
	for _, c := range [][2]string{
		{strings.Replace(good, "HTTP", "MQTT5", 1), "INVALID_PROTOCOL"},
		{body("", strings.Replace(token, "ACCESSTOKEN", "PLAIN", 1)), "INVALID_CREDENTIAL"},
		{body("", strings.Replace(token, "bearer", "mac", 1)), "INVALID_TOKEN"},
		{body("", credential("t", longAgo)), "INVALID_TOKEN"},
		{body("", credential("t\r\nX: y", time.Now().Add(day))), "INVALID_TOKEN"},
		{strings.Replace(good, "https", "http", 1), "INVALID_SINK"},
		{strings.Replace(good, "127.0.0.1", "127.0.0.2", 1), "INVALID_SINK"},
		{strings.Replace(good, "127.0.0.1", "user:password@127.0.0.1", 1), "INVALID_SINK"},
		{strings.Replace(good, "events", strings.Repeat("e", 2048), 1), "INVALID_SINK"},
		{strings.Replace(good, "device-swap", "sim-swap", 1), "INVALID_ARGUMENT"},
		{body(expiresIn(-time.Second), ""), "INVALID_ARGUMENT"},
		{body(`,"subscriptionMaxEvents":0`, ""), "INVALID_ARGUMENT"},
		{body("", `,"protocolSettings":{"headers":{"X-A":"1\r\nX-B: 2"}}`), "INVALID_ARGUMENT"},
		{body("", `,"protocolSettings":{"headers":{"Webhook-Signature":"x"}}`), "INVALID_ARGUMENT"},
	} {
		s.App.Post(deviceSubscriptions, c[0]).WantError(400, c[1])
	}
	s.App.Post(deviceSubscriptions, rig.Subscription("device", "+33600000001", sink, "", "")).WantError(422, "SERVICE_NOT_APPLICABLE")

	require.Equal(t, 1, race([]rig.Caller{s.App}, deviceSubscriptions, good, 8))
	s.App.Post(deviceSubscriptions, good).WantError(409, "ALREADY_EXISTS")
	s.App.Post(deviceSubscriptions, body("", `,"protocolSettings":{"headers":{"X-Key":"renewed"}}`)).Want(201)
	s.App.Post(deviceSubscriptions, body(expiresIn(day), "")).WantError(429, "QUOTA_EXCEEDED", "on this line")
	s.App.Subscribe("device", other, sink, "")
	s.App.Post(deviceSubscriptions, rig.Subscription("device", rig.Number(3), sink, "", "")).WantError(429, "QUOTA_EXCEEDED")
	s.As("rival").Subscribe("device", line, sink, "")
}

func TestEachCallerSeesOnlyItsOwn(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	subscriber, rival := s.As("app", "--phone", line), s.As("rival")
	named, byToken, elsewhere := s.App.Subscribe("device", line, sink.URL+"/named", ""), subscriber.Subscribe("device", "", sink.URL, ""), s.App.Subscribe("device", other, sink.URL, "")
	ids := func(c rig.Caller, query string) []string {
		return rig.Each(c.Get(deviceSubscriptions+query).Want(200).Body.Items(""), "id")
	}
	require.Equal(t, []string{named, byToken, elsewhere}, ids(s.App, ""))
	require.Equal(t, []string{named, byToken}, ids(subscriber, ""))
	require.Equal(t, []string{named}, ids(s.App, "?phoneNumber="+line))
	require.Equal(t, rig.JSON("[]"), rival.Get(deviceSubscriptions).Body)
	require.Equal(t, rig.JSON("[]"), s.App.Get(rig.SubscriptionAPI["sim"]).Body)
	for _, method := range []string{"GET", "DELETE"} {
		rival.Do(method, deviceSubscriptions+"/"+named, "").WantError(404, "NOT_FOUND")
		subscriber.Do(method, deviceSubscriptions+"/"+elsewhere, "").WantError(404, "NOT_FOUND")
	}
	require.NotContains(t, subscriber.Get(deviceSubscriptions).Body, line[1:])
	require.NotContains(t, s.App.Get(deviceSubscriptions+"/"+byToken).Body, line[1:])

	s.App.Ingest(newPhone(1))
	for _, event := range sink.Await(2) {
		require.Equal(t, event.Get("data.subscriptionId") == named, strings.Contains(string(event), line[1:]), event)
	}
}

// subscribeMany subscribes to lines 0 to n-1, each at the sink that sinkOf names.
func subscribeMany(t *testing.T, c rig.Caller, n int, sinkOf func(int) string) {
	var work errgroup.Group
	work.SetLimit(50)
	for i := range n {
		work.Go(func() error {
			response, err := c.Try("POST", deviceSubscriptions, rig.Subscription("device", rig.Number(i), sinkOf(i), "", ""))
			if err == nil && response.Status != 201 {
				err = errors.New(string(response.Body))
			}
			return err
		})
	}
	require.NoError(t, work.Wait())
}

func swapMany(c rig.Caller, n, phone int) {
	var records []string
	for i := range n {
		records = append(records, rig.Attach(rig.Number(i), phone, 1, time.Now()))
	}
	c.Ingest(records...)
}

func TestALongListIsWholeOrPaged(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	subscribeMany(t, s.App, 1100, func(int) string { return sink.URL })
	all := rig.Each(s.App.Get(deviceSubscriptions).Body.Items(""), "id")
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(all))), 1100)
	require.Equal(t, all[600:], rig.Each(s.App.Get(deviceSubscriptions+"?page=2&perPage=600").Body.Items(""), "id"))
	require.Equal(t, all[:100], rig.Each(s.App.Get(deviceSubscriptions+"?page=1").Body.Items(""), "id"))
	s.App.Get(deviceSubscriptions+"?perPage=0").WantError(400, "INVALID_ARGUMENT", "perPage")

	s.CLI("client", "add", "app")
	s.CLI("client", "remove", "app")
	sink.Await(1100)
	s.AwaitStatus("subscriptions", "0")
}

func TestSecretsAreSealedUnderAKeyThatCanLiveElsewhere(t *testing.T) {
	t.Parallel()
	keyFile, sink := filepath.Join(t.TempDir(), "key"), rig.NewSink(t)
	s := rig.Start(t, "--key-file", keyFile)
	sink.Status(500)
	secrets := rig.JSON(s.CLI("client", "add", "app"))
	more := credential("sink-token-123", time.Now().Add(day)) + `,"protocolSettings":{"headers":{"X-Api-Key":"header-secret-456"}}`
	created := s.App.Post(deviceSubscriptions, rig.Subscription("device", line, sink.URL, "", more)).Want(201).Body
	s.App.Ingest(newPhone(1))
	s.App.Post("/ingest/v1/subscribers", `{"phoneNumber":"`+line+`","familyName":"Featherstonehaugh"}`).Want(200)
	require.Equal(t, "header-secret-456", sink.AwaitRequests(1)[0].Header.Get("X-Api-Key"))
	shown := string(created+s.App.Get(deviceSubscriptions).Body) + s.CLI("deliveries", "--json") + s.CLI("client", "list", "--json")
	s.Stop()

	file, err := os.ReadFile(filepath.Join(s.Data, "swapd.db"))
	require.NoError(t, err)
	for _, secret := range []string{"sink-token-123", "header-secret-456", "Featherstonehaugh", secrets.Get("client_secret"), secrets.Get("webhook_secret")} {
		require.Zero(t, strings.Count(string(file)+shown+s.Output(), secret), secret)
	}
	require.NoFileExists(t, filepath.Join(s.Data, "swapd.key"))
	s.CLI("client", "list") // A command on the stopped folder knows where the key is.

	for complaint, args := range map[string][]string{
		"the data file's key is needed": nil, "written with another key": {"--key-file", rig.WriteFile(t, "key", strings.Repeat("k", 32))},
	} {
		s.Args = args
		s.Launch()
		require.Equal(t, 1, s.AwaitExit())
		require.Contains(t, s.Output(), complaint)
	}
}
