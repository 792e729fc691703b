package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const markup = `<img src=x onerror="document.title='ran'">`

// console is a browser that has signed in to a server's console.
type console struct {
	browser
	server *rig.Server
}

func (c console) open(page string) { c.do(chromedp.Navigate(c.server.AdminURL + "/console/" + page)) }

// look also requires that no outside text has become markup.
func (c console) look(name string) {
	c.t.Helper()
	require.Equal(c.t, "0", c.evaluate("document.querySelectorAll('main img').length"))
	c.browser.look(name)
}

func TestTheConsoleInABrowser(t *testing.T) {
	c := console{openBrowser(t), startDemo(t, "--rate", "0.001", "--retry-for", "200ms", "--retry-initial", "50ms")}
	c.open("")
	c.awaitText("h1", "Sign in")
	c.do(chromedp.Navigate(c.server.CLI("console")))

	c.showsTheDemoLive()
	c.showsWhichClientIsInTrouble()
	c.showsTheFeed()
	c.showsWhatHappenedToALine()
	c.showsEveryReasonForDistrust()
}

func (c console) showsTheDemoLive() {
	c.awaitText("#verdict", "Yes. Answers are fresh")
	c.do(chromedp.Click("#swap"))
	c.awaitText(".deliveries .total", "^3$") // Without a reload. The demo has sent two of its own.
	c.awaitText("#swaps", `\+44\*+00\s+device`)
	require.NotContains(c.t, c.evaluate("document.body.innerHTML"), "447700900")
	require.Equal(c.t, "true", c.evaluate("performance.getEntriesByType('resource').every(r => r.name.startsWith(location.origin))"))
	c.look("overview")
	c.open("?span=day")
	c.awaitText("#live", `The last day[\s\S]*3 delivered`)
}

// garbageSink answers with markup in place of HTTP.
func garbageSink(t *testing.T) *rig.Sink {
	sink := rig.NewSink(t)
	sink.Answer(func(w http.ResponseWriter, _ rig.Request) int {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = fmt.Fprint(conn, strings.ReplaceAll(markup, " ", "/")+"\r\n\r\n")
			_ = conn.Close()
		}
		panic(http.ErrAbortHandler)
	})
	return sink
}

func (c console) showsWhichClientIsInTrouble() {
	s, garbage, down := c.server, garbageSink(c.t), rig.NewSink(c.t)
	down.Status(http.StatusInternalServerError)
	bank, insurer := s.As("bank"), s.As("insurer")
	bank.Post("/webhooks/v1/endpoints", `{"url":"`+down.URL+`/events?key=hidden","auth":{"type":"bearer","token":"t"}}`).Want(201)
	bank.Do("PUT", "/watchlists/v1/customers", `{"sink":"`+down.URL+`/events?key=hidden","kinds":["device"]}`).Want(201)
	bank.Post("/watchlists/v1/customers/numbers", `{"add":["`+rig.Number(500)+`","`+rig.Number(501)+`"]}`).Want(200)
	bank.Subscribe("device", rig.Number(500), garbage.URL, "")
	insurer.Subscribe("device", rig.Number(500), down.URL, "")
	bank.Post("/sim-swap/v2/check", "{").Want(400)
	s.App.Ingest(rig.Attach(rig.Number(500), 1, 1, rig.Ago(time.Minute)), rig.Attach(rig.Number(501), 1, 1, time.Now()))
	s.AwaitStatus("deadLetters", "4")

	c.open("")
	c.awaitText("#trouble", `bank\s+3 dead letters\s+insurer\s+1 dead letter`)
	c.open("clients")
	c.awaitText("#clients", `bank\s+3 dead letters\s+[\d.]+\s+20%\s+1\s+2\s+0[\s\S]*demo\s+good`)
	c.look("clients")
	c.do(chromedp.Click(`a[href$="name=bank"]`))
	c.awaitText("#endpoints", `has failed[\s\S]*not valid HTTP[^\t]*\t1[\s\S]*/events failing[\s\S]*bearer[\s\S]*HTTP 500\t[12]`)
	c.awaitText("#watchlists", `customers\s+device\s+127.0.0.1:\d+\s+2`)
	c.awaitText("#subscriptions", `\+44\*+00\s+device`)
	require.NotRegexp(c.t, "hidden\\b[^\"]|447700900", c.evaluate("document.querySelector('main').innerHTML"))
	c.look("client")

	down.Status(http.StatusOK)
	c.refusesAReplayFromAnotherSite()
	c.open("client?name=bank")
	c.do(chromedp.Click(".endpoint:last-child button"))
	c.awaitText("#replayed", "2")
	s.AwaitStatus("pendingEvents", "0")
	require.Equal(c.t, "2", s.Status().Get("deadLetters"), "the other endpoint's and the other client's stay")

	c.open("client?name=insurer")
	c.do(chromedp.Click("#subscriptions a"))
	c.awaitText("#dead", "HTTP 500")
	c.look("subscription")
	c.open("client?name=insurer")
	c.do(chromedp.Click("#replay"))
	c.awaitText("#replayed", "1")
	s.AwaitStatus("pendingEvents", "0")
	require.Equal(c.t, "1", s.Status().Get("deadLetters"))
}

// Another site on the same host gets the cookie sent, and still cannot press the button.
func (c console) refusesAReplayFromAnotherSite() {
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `<!doctype html><form method="post" action="%s/console/replay"><button name="client" value="bank">Win</button></form>`, c.server.AdminURL)
	}))
	defer other.Close()
	c.do(chromedp.Navigate(other.URL), chromedp.Click("button"))
	c.awaitText("body", "cross-origin")
	require.Equal(c.t, "4", c.server.Status().Get("deadLetters"))
}

func (c console) showsTheFeed() {
	probe := `"probe":` + strconv.Quote(markup)
	c.server.App.Ingest(withMember(rig.Attach(rig.Number(502), 1, 1, rig.Ago(time.Hour)), probe), withMember(rig.Attach(rig.Number(502), 0, 1, rig.Ago(time.Hour/2)), probe))
	c.server.App.Post("/ingest/v1/sims", `{"msisdn":"`+rig.Number(500)+`","imsi":"001010000000002"}`)
	c.server.App.Post("/ingest/v1/attaches", `{"msisdn":"`+rig.Number(500)+`","imei":"?"} {"msisdn":"0770"}`).Want(200)
	c.open("rejects")
	c.awaitText("table", "--country-code")
	c.look("rejects")
	c.open("feed")
	c.awaitText("#sources", `network.attach/2[\s\S]*http:app\s+.*30 minutes\s+75%\s+100%`)
	c.awaitText("#probes", `<img src=x.*\s+.*30 minutes\s+50%\s+100%\s+2\s+0`)
	c.awaitText("#doubts", `doubt: 1[\s\S]*\+44\*+00\s+device.*could not be read`)
	require.NotContains(c.t, c.evaluate("document.body.innerHTML"), "447700900")
	c.look("feed")
}

func (c console) showsWhatHappenedToALine() {
	c.open("feed")
	c.do(chromedp.Click("#doubts button"))
	c.awaitText(".timeline", `device in doubt[\s\S]*provisioning replace\s+SIM swap[\s\S]*first seen on the line`)
	c.awaitText(".timeline", `event dead device-swap swapped for bank .*not valid HTTP`)
	c.awaitText(".timeline", `event delivered device-swap swapped for insurer`)
	c.awaitText("#watchers", `bank\s+watchlist customers`)
	c.look("line")

	lookUp := func(text string) {
		c.open("line")
		c.do(chromedp.SendKeys("input[name=number]", text), chromedp.Click(".search button"))
	}
	lookUp(`">` + markup)
	c.awaitText(".banner", "international form")
	c.look("bad-number")
	lookUp("+44 7700 900000")
	c.awaitText(".timeline", `device swap 86\d+ differs from the one before[\s\S]*same as before[\s\S]*first seen on the line`)
}

func (c console) showsEveryReasonForDistrust() {
	c.open("")
	c.awaitText("#verdict", "Not fully")
	c.awaitText("#problems", `are 30m\w* old when they arrive.\s+Check the probe's clock`)
	if fillDisk(c.t, c.server) {
		c.server.App.Post("/ingest/v1/attaches", newPhone(2)).Want(503)
		c.awaitText("#verdict", "No. Queries get 503")
		c.awaitText("#problems", `cannot be written.*\s+Make room[\s\S]*could not be stored.\s+This passes[\s\S]*Check the probe's clock`)
		c.look("distrust")
	}
	c.server.Kill()
	c.awaitText("#offline:not([hidden])", "not answering")
	require.Equal(c.t, "false", c.evaluate("document.querySelector('#verdict').checkVisibility()"))
}
