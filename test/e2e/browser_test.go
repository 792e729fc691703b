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
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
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
	script := fmt.Sprintf("document.readyState == 'complete' && document.querySelector(%q)?.innerText", selector)
	require.EventuallyWithT(b.t, func(t *assert.CollectT) { assert.Regexp(t, pattern, b.evaluate(script)) }, rig.Timeout, 20*time.Millisecond, selector)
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
