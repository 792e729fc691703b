package e2e

import (
	"net/http"
	"net/url"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const replayEvents = "/webhooks/v1/events/replay"

func eventLog(c rig.Caller, query string) rig.JSON {
	return c.Get("/webhooks/v1/events?" + query).Want(200).Body
}

func awaitLogged(c rig.Caller, query string, count int) []rig.JSON {
	rig.Await(c.T, "the log has the events", func() bool { return len(eventLog(c, query).Items("events")) == count })
	return eventLog(c, query).Items("events")
}

func TestAClientReconcilesWithItsEventLogAndReplaysFromIt(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t, "--retry-for", "300ms"), rig.NewSink(t)
	sink.Answer(func(_ http.ResponseWriter, r rig.Request) int {
		if r.Event.Get("data.phoneNumber") == other {
			return http.StatusBadRequest
		}
		return http.StatusOK
	})
	rival := s.As("rival")
	rival.Subscribe("device", line, rig.NewSink(t).URL, "")
	subscribeMany(t, s.App, 5, func(int) string { return sink.URL })
	swapMany(s.App, 5, 1)
	dead := awaitLogged(s.App, "status=dead", 1)[0]
	delivered := awaitLogged(s.App, "status=delivered", 4)
	require.Equal(t, other+" 400", dead.Get("event.data.phoneNumber")+" "+dead.Get("lastAttempt.status"))
	require.ElementsMatch(t, rig.Each(sink.Events(), ""), rig.Each(delivered, "event"))
	require.Equal(t, "1", delivered[0].Get("attempts"))

	var paged []rig.JSON
	next := ""
	for range 4 {
		page := eventLog(s.App, "limit=2&after="+next)
		paged, next = append(paged, page.Items("events")...), page.Get("next")
	}
	require.Equal(t, eventLog(s.App, "").Items("events"), paged)
	awaitLogged(s.App, "phoneNumber="+line, 1)
	awaitLogged(s.App, "since="+url.QueryEscape(rig.Stamp(time.Now().Add(time.Minute))), 0)
	awaitLogged(s.As("app", "--scope", "sim-swap-subscriptions"), "", 0)
	s.App.Get("/webhooks/v1/events?state=dead").WantError(400, "INVALID_ARGUMENT", "status")
	s.App.Get("/webhooks/v1/events?after=999").WantError(400, "INVALID_ARGUMENT", "past the end")

	sink.Status(http.StatusOK)
	chosen := `{"ids":` + jsonList(dead.Get("event.id"), delivered[0].Get("event.id")) + `}`
	s.App.Post(replayEvents, "{}").Want(400)
	require.Equal(t, "0", rival.Post(replayEvents, chosen).Want(200).Body.Get("replayed"))
	require.Equal(t, "2", s.App.Post(replayEvents, chosen).Want(200).Body.Get("replayed"))
	require.ElementsMatch(t, []string{dead.Get("event"), delivered[0].Get("event")}, rig.Each(sink.Await(6)[4:], ""))
	awaitLogged(s.App, "status=delivered", 5)
	awaitLogged(s.App, "after="+next, 2)
}

func TestTheEventLogShowsNothingThatTheClientMayNotKnow(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	s.CLI("client", "add", "bank")
	bank, third := s.As("bank"), rig.Number(3)
	s.As("bank", "--phone", third).Subscribe("device", "", sink.URL, "")
	bank.Subscribe("device", line, sink.URL, "")
	bank.Subscribe("device", other, sink.URL, "")
	swapMany(s.App, 4, 1)
	awaitLogged(bank, "status=delivered", 3)
	require.Equal(t, eventLog(bank, "phoneNumber="+rig.Number(404)), eventLog(bank, "phoneNumber="+third), "it named that line by a token")
	s.As("bank", "--phone", third).Get("/webhooks/v1/events").Want(403)

	setConsent(s, "bank", "objected", "")
	s.CLI("erase", other)
	require.Equal(t, []string{swapped, ended, ended}, rig.Each(awaitLogged(bank, "status=delivered", 3), "event.type"))
	require.NotContains(t, eventLog(bank, ""), other)

	s.CLI("client", "remove", "bank")
	require.NotContains(t, eventLog(s.As("bank"), ""), swapped, "a namesake inherits nothing")
}

func TestAPollerIsToldWhenItHasFallenOutOfTheRetention(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	putWatchlist(s.App, "none", "device").Want(201)
	watch(s.App, line)
	s.App.Ingest(rig.Attach(line, 1, 1, rig.Ago(time.Second)), newPhone(2))
	awaitLogged(s.App, "status=logged", 2)
	behind, current := eventLog(s.App, "limit=1").Get("next"), eventLog(s.App, "").Get("next")
	require.Equal(t, "0", s.Status().Get("pendingEvents"))

	s.Args = append(s.Args, "--keep-events", "1ms")
	s.Crash()
	awaitLogged(s.App, "", 0)
	s.App.Get("/webhooks/v1/events?after="+behind).WantError(410, "GONE")
	s.App.Get("/webhooks/v1/events?after=0").WantError(410, "GONE")
	eventLog(s.App, "after="+current)
}

func TestACursorMissesNothingAfterARestore(t *testing.T) {
	t.Parallel()
	s, backup := rig.Start(t), filepath.Join(t.TempDir(), "backup")
	putWatchlist(s.App, "none", "device").Want(201)
	watch(s.App, line)
	s.CLI("backup", backup)
	s.App.Ingest(newPhone(1))
	awaitLogged(s.App, "", 1)
	next := eventLog(s.App, "").Get("next")
	s.Stop()
	s.CLI("restore", backup, "--force")
	s.Start()
	s.App.Ingest(newPhone(2))
	awaitLogged(s.App, "after="+next, 1)
}

func TestKafkaClusterNodesShareWatchlistsEndpointsAndCursors(t *testing.T) {
	t.Parallel()
	c, sink := newCluster(t, rig.NewKafka(t)), rig.NewSink(t)
	a, b := c.start(), c.start()
	acceptOnly(sink, "Bearer hush")
	path := addEndpoint(a.App, sink.URL, bearer("hush"))
	putWatchlist(b.App, filepath.Base(path), "device").Want(201)
	var numbers []string
	for n := range 40 {
		numbers = append(numbers, rig.Number(n))
	}
	watch(a.App, numbers...)
	swapMany(b.App, len(numbers), 1)
	awaitLogged(a.App, "status=delivered", len(numbers))
	first := eventLog(a.App, "limit=15")
	require.Equal(t, eventLog(a.App, "").Items("events")[15:], eventLog(b.App, "after="+first.Get("next")).Items("events"))

	before := len(sink.Events())
	b.App.Post(replayEvents, `{"status":"delivered"}`).Want(200)
	sink.Await(before + len(numbers))
	awaitLogged(a.App, "status=delivered", len(numbers))
	require.Equal(t, eventLog(a.App, ""), eventLog(b.App, ""))
	require.Equal(t, a.App.Get(path).Body, b.App.Get(path).Body)
}
