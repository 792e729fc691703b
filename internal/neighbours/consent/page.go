package consent

import (
	"cmp"
	"crypto/subtle"
	_ "embed"
	"encoding/hex"
	"errors"
	"html/template"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"swapd/internal/camara"
	"swapd/internal/ident"
)

//go:embed page.html
var pageSource string

var (
	pageTemplate = template.Must(template.New("").Parse(pageSource))
	wordStart    = regexp.MustCompile(`([a-z])([A-Z])`)
)

// view is a question to the subscriber, or else only a title and a text.
type view struct {
	Title, Text string

	Client, Purpose, Number, Proof string
	Uses                           []string
}

// uses says what an API tells, in a subscriber's words.
var uses = map[string]string{
	"sim-swap":                  "when your SIM was last changed",
	"device-swap":               "when you last changed phone",
	"sim-swap-subscriptions":    "each time your SIM is changed",
	"device-swap-subscriptions": "each time you change phone",
	"kyc-match":                 "whether details that you gave them match your contract",
	"kyc-age-verification":      "whether you are over a given age",
	"kyc-tenure":                "how long you have been a customer",
	"sponsored-data":            "how much of the data that they pay for you have used",
}

// page shows a capture to its subscriber, and takes the answer. The client holds the URL too, so the URL
// proves nothing: the subscriber is whoever the operator's proxy says.
func (l *Ledger) page(c *camara.Call) error {
	line, id, ok := l.readTicket(c.Param("ticket"))
	if !ok {
		return render(c, http.StatusNotFound, view{Title: "This link is not valid", Text: "Go back to the app and try again."})
	}
	if l.subscriber(c.Request()) != line {
		return render(c, http.StatusForbidden, view{Title: "We cannot tell that this is you", Text: "Open the link on your own phone, using mobile data and not Wi-Fi."})
	}
	if err := l.log.Sync(c.Request().Context()); err != nil {
		return err
	}
	f, _, err := consents.Read(l.log.DB(), line.Key())
	asked := f.capture(id)
	switch {
	case err != nil:
		return err
	case asked == nil || asked.Answered:
		return render(c, http.StatusGone, closed)
	case !asked.open(ident.Now()):
		return finish(c, asked, "timeout", http.StatusGone, closed)
	case c.Request().Method == http.MethodPost:
		return l.answer(c, line, asked)
	}
	question := view{
		Title: "Share with " + asked.Client + "?", Client: asked.Client, Number: line.Masked(), Proof: l.csrfToken(id),
		Purpose: strings.ToLower(wordStart.ReplaceAllString(strings.TrimPrefix(asked.Purpose, "dpv:"), "$1 $2")),
	}
	for _, api := range asked.APIs {
		question.Uses = append(question.Uses, cmp.Or(uses[api], api))
	}
	return render(c, http.StatusOK, question)
}

var closed = view{Title: "This link has been used or has expired", Text: "Go back to the app to get a new one."}

func (l *Ledger) subscriber(r *http.Request) ident.Number {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	values := r.Header.Values(l.config.SubscriberHeader)
	if len(values) != 1 || !slices.ContainsFunc(l.config.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(peer.Addr().Unmap()) }) {
		return 0
	}
	number, _ := ident.ParseNumber([]byte(values[0]), "")
	return number
}

// csrfToken is put in the form, which only the subscriber is shown. Without it the client's own page could post an
// answer from the subscriber's browser, and the proxy would vouch for it.
func (l *Ledger) csrfToken(id string) string {
	key := l.config.Keys.Current().Derive("form " + id)
	return hex.EncodeToString(key[:])
}

func (l *Ledger) answer(c *camara.Call, line ident.Number, asked *capture) error {
	r := c.Request()
	r.Body = http.MaxBytesReader(c.Response(), r.Body, 4<<10)
	decision := r.PostFormValue("decision")
	if subtle.ConstantTimeCompare([]byte(r.PostFormValue("proof")), []byte(l.csrfToken(asked.ID))) != 1 ||
		http.NewCrossOriginProtection().Check(r) != nil || decision != granted && decision != denied {
		return render(c, http.StatusForbidden, view{Title: "That answer did not come from this page", Text: "Open the link again."})
	}
	if err := l.decide(decideCommand{line, asked.ID, decision, ident.Now()}); errors.Is(err, errClosed) {
		return render(c, http.StatusGone, closed)
	} else if err != nil {
		return err
	}
	c.Line = line
	c.Outcome = decision + " to " + asked.Client + " for " + asked.Purpose
	return finish(c, asked, decision, http.StatusOK, view{Title: "Your answer is saved", Text: "You can close this page."})
}

// finish sends the subscriber back to the client, or shows the view if the client gave no way back.
func finish(c *camara.Call, asked *capture, result string, status int, v view) error {
	back, err := url.Parse(asked.Callback)
	if asked.Callback == "" || err != nil {
		return render(c, status, v)
	}
	query := back.Query()
	query.Set("capture_result", result)
	if c.QueryParams().Has("state") {
		query.Set("state", c.QueryParam("state"))
	}
	back.RawQuery = query.Encode()
	return c.Redirect(http.StatusSeeOther, back.String())
}

func render(c *camara.Call, status int, v view) error {
	header := c.Response().Header()
	header.Set("Content-Type", "text/html; charset=utf-8")
	header.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; base-uri 'none'")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	c.Response().WriteHeader(status)
	return pageTemplate.Execute(c.Response(), v)
}
