package e2e

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

var screenshots = flag.String("screenshots", "", "a folder in which to save what the browser shows")

type browser struct {
	t   *testing.T
	ctx context.Context //nolint:containedctx // It is how chromedp names a tab.
}

func openBrowser(t *testing.T) browser {
	path := needs(t, "chromium", "chromium-browser", "google-chrome")
	ctx, cancel := context.WithTimeout(context.Background(), 4*rig.Timeout)
	ctx, closeBrowser := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WSURLReadTimeout(rig.Timeout))...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() { closeTab(); closeBrowser(); cancel() })
	return browser{t, ctx}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

// evaluate gives "" while a page is loading.
func (b browser) evaluate(script string) string {
	result, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")"))
	return result
}

// awaitText waits until an element's text matches a pattern.
func (b browser) awaitText(selector, pattern string) {
	b.t.Helper()
	rig.Await(b.t, selector+" shows "+pattern, func() bool {
		return regexp.MustCompile(pattern).MatchString(b.evaluate(fmt.Sprintf("document.readyState == 'complete' && document.querySelector(%q)?.innerText", selector)))
	})
}

// look requires the page to fit a laptop and a phone.
func (b browser) look(name string) {
	b.t.Helper()
	for _, width := range []int64{375, 1200} {
		b.do(chromedp.EmulateViewport(width, 700))
		require.Equal(b.t, "true", b.evaluate("document.documentElement.scrollWidth <= innerWidth"), "%s is too wide for %d pixels", name, width)
		if *screenshots != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			require.NoError(b.t, err)
			require.NoError(b.t, os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%d.png", name, width)), picture, 0o600))
		}
	}
}

func TestTheConsoleInABrowser(t *testing.T) {
	b := openBrowser(t)
	s, sink := startDemo(t, "--retry-for", "200ms", "--retry-initial", "50ms"), rig.NewSink(t)
	const markup = `<img src=x onerror="document.title='ran'">`
	sink.Answer(func(w http.ResponseWriter, _ rig.Request) int { // Its garbage must not reach the page.
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = fmt.Fprint(conn, strings.ReplaceAll(markup, " ", "/")+"\r\n\r\n")
			_ = conn.Close()
		}
		panic(http.ErrAbortHandler)
	})
	b.do(chromedp.Navigate(s.AdminURL))
	b.awaitText("h1", "Sign in")
	b.do(chromedp.Navigate(s.CLI("console")))
	b.awaitText("#live", `Answers are fresh[\s\S]*network.attach/2`)

	b.do(chromedp.Click("#swap"))
	b.awaitText(".Deliveries .total", "^3$") // Without a reload. The demo has sent two of its own.
	b.awaitText("#swaps", `\+44\*+00\s+device`)
	require.NotContains(t, b.evaluate("document.body.innerText"), "447700900")
	require.Equal(t, "true", b.evaluate("performance.getEntriesByType('resource').every(r => r.name.startsWith(location.origin))"))
	b.look("overview")

	lookUp := func(text string) {
		b.do(chromedp.Navigate(s.AdminURL+"/console/line"), chromedp.SendKeys("input[name=number]", text), chromedp.Click(".search button"))
	}
	lookUp(`">` + markup)
	b.awaitText(".banner", "international form")
	require.Equal(t, "0", b.evaluate("document.querySelectorAll('main img').length"))
	lookUp("+44 7700 900000")
	b.awaitText(".timeline", `device swap 86\d+ differs from the one before[\s\S]*same as before[\s\S]*first seen on the line`)
	b.look("line")

	s.App.Subscribe("device", rig.Number(500), sink.URL, "")
	s.App.Post("/ingest/v1/attaches", `{"msisdn":"`+rig.Number(500)+`","imei":"350000000000010"} {"msisdn":"0770"}`).Want(200)
	s.AwaitStatus("deadLetters", "1")
	b.do(chromedp.Navigate(s.AdminURL+"/console/subscriptions"), chromedp.Click("#dead summary"))
	b.awaitText("#dead", "not valid HTTP")
	require.Equal(t, "0", b.evaluate("document.querySelectorAll('main img').length"))
	b.look("subscriptions")

	// Another site on the same host gets the cookie sent, and still cannot press the button.
	attacker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `<!doctype html><form method="post" action="%s/console/replay"><button>Win</button></form>`, s.AdminURL)
	}))
	defer attacker.Close()
	sink.Status(http.StatusOK)
	b.do(chromedp.Navigate(attacker.URL), chromedp.Click("button"))
	b.awaitText("body", "cross-origin")
	require.Equal(t, "1", s.Status().Get("deadLetters"))
	b.do(chromedp.Navigate(s.AdminURL+"/console/subscriptions"), chromedp.Click("button.replay"))
	b.awaitText("#replayed", "1")
	sink.Await(1)

	b.do(chromedp.Navigate(s.AdminURL + "/console/rejects"))
	b.awaitText("table", "--country-code")
	b.look("rejects")
}

func TestTheConsentPageInABrowser(t *testing.T) {
	b := openBrowser(t)
	back := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprint(w, "query: ", r.URL.RawQuery) }))
	defer back.Close()
	s := rig.Start(t, "--subscriber-header", subscriberHeader)
	s.App.Ingest(settled)
	register(t, s, "bank", "--purpose", fraud+"=consent", "--callback-url", back.URL+"/back")
	target, err := url.Parse(s.URL)
	require.NoError(t, err)
	proxy := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		r.Out.Header.Set(subscriberHeader, line)
	}})
	defer proxy.Close()
	bank := s.As("bank")

	for _, c := range [][2]string{{"denied", "DENIED DENIED"}, {"granted", "true true"}} {
		setConsent(s, "bank", "pending", "")
		link := retrieveConsent(bank, `,"requestCaptureUrl":true,"callbackUrl":"`+back.URL+`/back?order=7"`).Body.Get("captureUrl")
		b.do(chromedp.Navigate(link))
		b.awaitText("h1", "cannot tell that this is you")
		link = strings.Replace(link, s.URL, proxy.URL, 1)
		b.do(chromedp.Navigate(link + "?state=s1"))
		b.awaitText("main", `bank asks[\s\S]*SIM was last changed[\s\S]*fraud prevention and detection`)
		b.look("consent")
		b.do(chromedp.Click("button[value=" + c[0] + "]"))
		b.awaitText("body", "query: capture_result="+c[0]+"&order=7&state=s1")
		require.Equal(t, c[1], consentStates(bank))
		b.do(chromedp.Navigate(link))
		b.awaitText("h1", "has been used")
	}
}
