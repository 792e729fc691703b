package consent

import (
	"crypto/rand"
	"encoding/base64"
	"slices"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

const (
	captureLifetime = 15 * time.Minute
	// A client may ask one subscriber so many times in so long.
	maxCaptures   = 5
	captureWindow = time.Hour

	errTooOften = cmdlog.Refusal("this client has asked for 5 capture URLs for this phone number within an hour")
	errClosed   = cmdlog.Refusal("the request has been answered or has expired")
)

// capture is one request to a subscriber for consent, to be answered on the capture page.
type capture struct {
	ID       string       `json:"id"`
	Client   string       `json:"client"`
	Purpose  string       `json:"purpose"`
	APIs     []string     `json:"apis"`
	Callback string       `json:"callback,omitzero"`
	Asked    ident.Millis `json:"asked"`
	Answered bool         `json:"answered,omitzero"`
}

func (c capture) open(now ident.Millis) bool {
	return !c.Answered && now < c.Asked.Add(captureLifetime)
}

func (f *lineConsents) capture(id string) *capture {
	if i := slices.IndexFunc(f.Captures, func(c capture) bool { return c.ID == id }); i >= 0 {
		return &f.Captures[i]
	}
	return nil
}

type requestCommand struct {
	Line    ident.Number `json:"line"`
	Capture capture      `json:"capture"`
}

// newCaptureURL returns the URL of a new capture. Its ticket is sealed, since the client may not know the number.
func (l *Ledger) newCaptureURL(line ident.Number, c capture) (string, error) {
	c.ID, c.Asked = rand.Text(), ident.Now()
	ticket := l.config.Keys.Current().Seal(append(line.Key(), c.ID...), nil)
	return l.config.URL + capturePath + base64.RawURLEncoding.EncodeToString(ticket), l.request(requestCommand{line, c})
}

func (l *Ledger) readTicket(ticket string) (line ident.Number, id string, ok bool) {
	sealed, _ := base64.RawURLEncoding.DecodeString(ticket)
	plain, err := l.config.Keys.Current().Open(sealed, nil)
	if err != nil {
		return 0, "", false
	}
	return ident.NumberIn(plain), string(plain[8:]), true
}

func applyRequest(tx *store.Tx, r requestCommand) error {
	f, _ := consents.Get(tx, r.Line.Key())
	f.Captures = slices.DeleteFunc(f.Captures, func(c capture) bool { return c.Asked.Add(captureWindow) < r.Capture.Asked })
	recent := 0
	for _, c := range f.Captures {
		if c.Client == r.Capture.Client {
			recent++
		}
	}
	if recent >= maxCaptures {
		return errTooOften
	}
	f.Captures = append(f.Captures, r.Capture)
	consents.Put(tx, r.Line.Key(), f)
	return nil
}

type decideCommand struct {
	Line   ident.Number `json:"line"`
	ID     string       `json:"id"`
	Status string       `json:"status"`
	At     ident.Millis `json:"at"`
}

func (l *Ledger) applyDecision(tx *store.Tx, d decideCommand) error {
	f, _ := consents.Get(tx, d.Line.Key())
	c := f.capture(d.ID)
	if c == nil || !c.open(d.At) {
		return errClosed
	}
	c.Answered = true
	l.addRecord(tx, &f, Record{Line: d.Line, Client: c.Client, Purpose: c.Purpose, APIs: c.APIs, Status: d.Status}, d.At)
	consents.Put(tx, d.Line.Key(), f)
	return nil
}
