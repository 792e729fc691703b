// Package console is the operators' web console: pages rendered on the server, from files inside the binary.
//
// Every page needs a session that only the admin token can start, every change must come from the
// console's own origin, and all that comes from outside is shown as text.
package console

import (
	"bytes"
	"context"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"time"

	"swapd/delivery"
	"swapd/detector"
	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/operate/inspect"
	"swapd/internal/storage/seal"
	"swapd/internal/trust/sources"
)

// Path is where the console is served.
const Path = "/console/"

const (
	shownDeliveries = 50
	shownRejects    = 200
	shownDoubts     = 50
	maxForm         = 4 << 10
)

//go:embed assets pages
var files embed.FS

// Config is what the console shows and acts on.
type Config struct {
	// AdminToken is the secret from which sign-in links and sessions derive.
	AdminToken string
	// CountryCode lets operators look a line up by its national number.
	CountryCode string

	Status  func() (inspect.Status, error)
	Line    func(context.Context, ident.Number) (inspect.Line, error)
	Rejects func() ([]ingest.Reject, error)
	Counts  func() ingest.Counts
	Lapses  func() []sources.Lapse
	Clients *inspect.ClientReader
	Outbox  *delivery.Outbox
	Lines   *detector.Detector
}

// Console serves the pages.
type Console struct {
	// SwapPhone is set in the demo, and puts a button on the overview.
	SwapPhone func(context.Context) error

	config   Config
	key      seal.Key
	pages    *template.Template
	activity *activity
	swaps    *recentSwaps
}

// New returns the console of a node. Call it before the node runs.
func New(config Config) *Console {
	c := &Console{config: config, key: seal.FromSecret(config.AdminToken).Derive("console"), activity: newActivity(time.Now()), swaps: &recentSwaps{}}
	c.pages = template.Must(template.New("").Funcs(formats).ParseFS(files, "pages/*.html"))
	config.Lines.OnSwap(c.swaps.add)
	return c
}

// Handler serves all under Path.
func (c *Console) Handler() http.Handler {
	assets, _ := fs.Sub(files, "assets")
	mux := http.NewServeMux()
	mux.Handle("GET "+Path+"assets/", http.StripPrefix(Path+"assets/", http.FileServerFS(assets)))
	mux.HandleFunc("GET "+Path+"sign-in", c.signIn)
	for pattern, handle := range map[string]func(http.ResponseWriter, *http.Request) error{
		"GET " + Path + "{$}":           c.overview("overview"),
		"GET " + Path + "live":          c.overview("live"),
		"GET " + Path + "line":          c.line,
		"POST " + Path + "line":         c.line, // A POST keeps numbers out of the browser's history.
		"GET " + Path + "feed":          c.feed,
		"GET " + Path + "clients":       c.clients,
		"GET " + Path + "client":        c.client,
		"GET " + Path + "subscriptions": c.subscription,
		"POST " + Path + "replay":       c.replay,
		"GET " + Path + "rejects":       c.rejects,
		"POST " + Path + "swap":         c.swap,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if !c.signedIn(r) {
				c.notice(w, http.StatusUnauthorized, "Sign in", "Run swapd console on the server, and open the link that it prints.")
			} else if err := handle(w, r); err != nil {
				c.notice(w, http.StatusInternalServerError, "That did not work", err.Error())
			}
		})
	}
	return http.NewCrossOriginProtection().Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'; form-action 'self'; base-uri 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "same-origin")
		w.Header().Set("Cache-Control", "no-store")
		r.Body = http.MaxBytesReader(w, r.Body, maxForm)
		mux.ServeHTTP(w, r)
	}))
}

func render[V any](c *Console, w http.ResponseWriter, status int, page string, view V) error {
	var out bytes.Buffer
	if err := c.pages.ExecuteTemplate(&out, page, view); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = out.WriteTo(w)
	return nil
}

func (c *Console) notice(w http.ResponseWriter, status int, title, text string) {
	_ = render(c, w, status, "notice", struct{ Title, Text string }{title, text})
}
