package e2e

import (
	"bufio"
	"context"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func deliveries(s *rig.Server, flags ...string) []rig.JSON {
	return rig.JSON(s.CLI(append([]string{"deliveries", "--json"}, flags...)...)).Items("")
}

func hang(_ http.ResponseWriter, r rig.Request) int {
	<-r.Context().Done()
	return http.StatusGatewayTimeout
}

func TestEveryFailureIsRetriedUnderOneIDAndNoRedirectIsFollowed(t *testing.T) {
	t.Parallel()
	s, sink, elsewhere := rig.Start(t, "--sink-timeout", "1s", "--retry-initial", "10ms"), rig.NewSink(t), rig.NewSink(t)
	var attempts atomic.Int32
	sink.Answer(func(w http.ResponseWriter, r rig.Request) int {
		w.Header().Set("Location", elsewhere.URL)
		switch n := attempts.Add(1); n {
		case 5:
			return hang(w, r)
		case 6: // A response without end.
			for _, err := w.Write(nil); err == nil; {
				_, err = w.Write(make([]byte, 1<<16))
			}
			panic(http.ErrAbortHandler)
		default:
			return []int{302, 307, 404, 500}[n-1]
		}
	})
	s.App.Subscribe("device", line, sink.URL, "")
	s.App.Ingest(newPhone(1))
	s.AwaitStatus("delivered", "1")

	done := deliveries(s)[0]
	require.Equal(t, []string{"302", "307", "404", "500", "", "200"}, rig.Each(done.Items("results"), "status"))
	require.Equal(t, "timed out", done.Get("results.4.error"))
	require.Empty(t, elsewhere.Requests())
	for _, r := range sink.Requests() {
		require.Equal(t, []string{done.Get("id"), done.Get("id"), done.Get("id")}, []string{r.Event.Get("id"), r.Header.Get("webhook-id"), r.Header.Get("x-correlator")})
	}
}

func TestRetryAfterIsBoundedAndHoldsItsEndpointAcrossARestart(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	sink.Answer(func(w http.ResponseWriter, r rig.Request) int {
		if r.URL.RawQuery == "busy" {
			w.Header().Set("Retry-After", "999999")
			return http.StatusTooManyRequests
		}
		return http.StatusOK
	})
	s.App.Subscribe("device", line, sink.URL+"?busy", "")
	s.App.Subscribe("device", other, sink.URL, "")
	s.App.Subscribe("device", other, sink.URL+"/elsewhere", "")
	s.App.Ingest(newPhone(1))
	rig.Await(t, "the attempt is recorded", func() bool { all := deliveries(s); return len(all) == 1 && all[0].Get("attempts") == "1" })
	before := deliveries(s)[0]
	require.Greater(t, before.Get("due"), rig.Stamp(time.Now().Add(50*time.Minute)))
	require.LessOrEqual(t, before.Get("due"), rig.Stamp(time.Now().Add(time.Hour)))

	s.Crash()
	s.App.Ingest(rig.Attach(other, 1, 1, time.Now()))
	s.AwaitStatus("delivered", "1")
	s.Stop()
	require.Equal(t, before, deliveries(s)[0])
	require.Len(t, sink.Requests(), 2)
	require.Equal(t, "/elsewhere", sink.Requests()[1].URL.Path)
}

func TestDeadLettersAreReplayedUnderTheirIDs(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t, "--retry-for", "400ms"), rig.NewSink(t)
	sink.Status(500)
	const lines = 300 // Far more than are probed before their time is up.
	subscribeMany(t, s.App, lines, func(int) string { return sink.URL })
	swapMany(s.App, lines, 1)
	s.AwaitStatus("deadLetters", "300")
	s.Crash()
	sink.Status(200)
	dead := deliveries(s, "--dead", "--limit", "1000")

	require.Equal(t, 2, s.Try("", "replay").Code)
	require.Equal(t, 1, s.Try("", "replay", "no-such-id").Code)
	require.Contains(t, s.CLI("replay", "--until", "1h"), ": 0")
	s.CLI("replay", dead[7].Get("id"))
	require.Equal(t, dead[7].Get("id"), sink.Await(1)[0].Get("id"))
	s.CLI("replay", "--subscription", dead[9].Get("subscription"))
	require.Equal(t, dead[9].Get("id"), sink.Await(2)[1].Get("id"))
	require.Contains(t, s.CLI("replay", "--since", "1h"), ": 298")
	require.ElementsMatch(t, rig.Each(dead, "id"), rig.Each(sink.Await(lines), "id"))
	s.AwaitStatus("deadLetters", "0")
}

func TestGoneEndsTheSubscriptionAndLosesNothing(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t, "--keep-dead", "5s", "--retry-for", "1s"), rig.NewSink(t)
	sink.Status(http.StatusGone)
	id := s.App.Subscribe("device", line, sink.URL, "")
	s.App.Ingest(rig.Attach(line, 1, 1, rig.Ago(time.Second)), newPhone(2))
	s.AwaitStatus("deadLetters", "2")
	require.Equal(t, "EXPIRED", s.App.Get(deviceSubscriptions+"/"+id).Body.Get("status"))
	require.Contains(t, s.Output(), "answered 410")
	s.App.Ingest(newPhone(3))
	s.Drain()
	require.Len(t, sink.Requests(), 1)
	s.AwaitStatus("deadLetters", "0") // After --keep-dead.
}

func TestAThousandHangingSubscriptionsDoNotDelayAHealthyOne(t *testing.T) {
	t.Parallel()
	// No hanging request ends while the test runs, so the healthy event cannot have waited for one.
	s, healthy := rig.Start(t, "--sink-timeout", "1h"), rig.NewSink(t)
	var hanging []*rig.Sink
	for range 50 {
		hanging = append(hanging, rig.NewSink(t))
		hanging[len(hanging)-1].Answer(hang)
	}
	subscribeMany(t, s.App, 1000, func(i int) string { return hanging[i%len(hanging)].URL })
	swapMany(s.App, 1000, 1)
	s.AwaitStatus("pendingEvents", "1000")
	for _, sink := range hanging {
		sink.AwaitRequests(8)
	}

	s.App.Subscribe("device", line, healthy.URL, "")
	hanging[0].Status(200)
	s.As("neighbour").Subscribe("device", line, hanging[0].URL, "") // Another client, behind the same host.
	s.App.Subscribe("device", line, hanging[0].URL+"/healthy", "")  // The same client, at another endpoint there.
	s.App.Ingest(newPhone(2))
	healthy.Await(1)
	hanging[0].Await(2)
	require.Len(t, hanging[1].Requests(), 8, "a host that has never answered gets no more at once")
	s.Stop()
}

func TestAFailingHostIsProbedAndItsBacklogDrainsInOrderWhenItRecovers(t *testing.T) {
	t.Parallel()
	// With this delay nothing is retried by its own timer while the test runs.
	s, sink := rig.Start(t, "--retry-initial", "1h"), rig.NewSink(t)
	const lines = 400
	sink.Status(503)
	subscribeMany(t, s.App, lines, func(int) string { return sink.URL })
	swapMany(s.App, lines, 1)
	swapMany(s.App, lines, 2)
	s.AwaitOutput("a sink is failing")
	s.AwaitStatus("pendingEvents", "800")
	require.Less(t, len(sink.Requests()), 40)

	var now, most atomic.Int32
	sink.Answer(func(http.ResponseWriter, rig.Request) int {
		defer now.Add(-1)
		for n, before := now.Add(1), most.Load(); n > before && !most.CompareAndSwap(before, n); {
			before = most.Load()
		}
		time.Sleep(5 * time.Millisecond) // A sink that takes a moment, so that requests overlap.
		return 200
	})
	latest := map[string]string{}
	for _, event := range sink.Await(2 * lines) {
		id := event.Get("data.subscriptionId")
		require.Greater(t, event.Get("time"), latest[id])
		latest[id] = event.Get("time")
	}
	require.LessOrEqual(t, most.Load(), int32(32))
}

func TestTheAddressIsCheckedAgainWhenItIsDialled(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	s.App.Subscribe("device", line, sink.URL, "")
	s.Args = []string{"--sink-allow-http"}
	s.Crash()
	s.App.Ingest(newPhone(1))
	rig.Await(t, "the attempt is refused", func() bool { return strings.Contains(s.CLI("deliveries"), "not on a public address") })
	require.Empty(t, sink.Requests())
}

func TestAProxyCarriesTheEvents(t *testing.T) {
	t.Parallel()
	proxy, sink := rig.NewSink(t), rig.NewSink(t)
	s := rig.Start(t, "--sink-proxy", proxy.URL)
	s.App.Subscribe("device", line, sink.URL+"/events", "")
	s.App.Ingest(newPhone(1))
	require.Equal(t, sink.URL+"/events", proxy.AwaitRequests(1)[0].RequestURI)
	require.Empty(t, sink.Requests())
}

func TestEventsAreSignedWithTheClientsSecretAndThroughARotationWithBoth(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	old := rig.JSON(s.CLI("client", "add", "app")).Get("webhook_secret")
	require.Equal(t, old, s.App.Get(webhookSecret).Body.Get("webhook_secret"))
	renewed := rig.JSON(s.CLI("client", "rotate", "app", "--webhook")).Get("webhook_secret")
	require.NotEqual(t, old, renewed)
	s.App.Subscribe("device", line, sink.URL, "")
	s.App.Ingest(newPhone(1))
	request := sink.AwaitRequests(1)[0]
	for secret, valid := range map[string]bool{old: true, renewed: true, s.As("rival").Get(webhookSecret).Body.Get("webhook_secret"): false} {
		require.Equal(t, valid, signedWith(t, secret, request))
	}
}

func TestTheDocumentedReceiverTakesSignedEventsOverTLS(t *testing.T) {
	t.Parallel()
	certificate, key := rig.SelfSigned(t)
	certFile, address, binary := rig.WriteFile(t, "cert.pem", certificate), rig.FreeAddress(), filepath.Join(t.TempDir(), "receiver")
	out, err := exec.CommandContext(t.Context(), "go", "build", "-o", binary, filepath.Join(rig.Root(), "docs", "receiver")).CombinedOutput()
	require.NoError(t, err, string(out))
	s := rig.New(t, "--sink-allow", "127.0.0.1", "--sink-ca", certFile, "--retry-initial", "50ms")
	s.Start()

	ctx, cancel := context.WithTimeout(t.Context(), rig.Timeout)
	receiver := exec.CommandContext(ctx, binary, address, certFile, rig.WriteFile(t, "key.pem", key))
	receiver.Env = append(os.Environ(), "WEBHOOK_SECRET="+s.App.Get(webhookSecret).Body.Get("webhook_secret"))
	printed, err := receiver.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, receiver.Start())
	defer func() { cancel(); _ = receiver.Wait() }()

	s.App.Subscribe("device", line, "https://"+address, "")
	s.As("rival").Subscribe("device", line, "https://"+address, "")
	s.App.Ingest(newPhone(1))
	event, _ := bufio.NewReader(printed).ReadString('\n')
	require.Contains(t, event, swapped)
	require.Contains(t, event, line)
	rig.Await(t, "the event under another secret is refused", func() bool { return strings.Contains(s.CLI("deliveries"), " 401") })
}

func TestOneClientsTroubleShowsUnderItsName(t *testing.T) {
	t.Parallel()
	s, broken, working := rig.Start(t, "--retry-for", "200ms"), rig.NewSink(t), rig.NewSink(t)
	broken.Status(500)
	for client, sink := range map[string]*rig.Sink{"bank": broken, "shop": broken, "app": working} {
		s.As(client).Subscribe("device", line, sink.URL, "")
	}
	s.App.Ingest(newPhone(1))
	s.AwaitStatus("deadLetters", "2")
	s.AwaitStatus("pendingEvents", "0")
	require.Equal(t, []string{"bank"}, rig.Each(deliveries(s, "--client", "bank"), "client"))
	metrics := metricsOf(t, s)
	for _, want := range []string{`dead_letters{client="bank"} 1`, `dead_letters{client="app"} 0`, `attempts_total{client="app",result="success"} 1`} {
		require.Contains(t, metrics, want)
	}
	broken.Status(200)
	require.Contains(t, s.CLI("replay", "--client", "bank"), ": 1")
	require.Equal(t, []string{"shop"}, rig.Each(deliveries(s, "--dead"), "client"))
}
