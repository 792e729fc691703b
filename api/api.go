// Package api is swapd's public HTTP interface: its routes and their aliases, the admitting and validating
// of requests, the shapes of errors, and the OpenAPI document.
//
// No route with subscriber data works without a token, and no response holds an IMEI or an IMSI.
package api

import (
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/labstack/echo/v4"

	"swapd/delivery"
	"swapd/detector"
	"swapd/ingest"
	"swapd/internal/auth"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/operate/audit"
	"swapd/internal/trust"
	"swapd/subscriptions"
)

// Config is what the API answers from.
type Config struct {
	// URL is the service's public address.
	URL      string
	Coverage camara.Coverage
	// MonitoredDays is how far back swaps are reported. Zero is without limit.
	MonitoredDays int
	// Trust decides whether a "no" can be given. If it is nil, only Fresh and the lines' own doubts do.
	Trust *trust.Gate
	// Fresh returns nil while a "no" can be trusted, and otherwise why not.
	Fresh func() error

	Lines         *detector.Detector
	Intake        *ingest.Intake
	Subscriptions *subscriptions.Service
	Sinks         *delivery.Sinks
	// Outbox may be nil, which leaves out endpoints, watchlists and the event log.
	Outbox  *delivery.Outbox
	Clients *auth.Registry
	Gate    *auth.Gate
	// Permits says whether a subscriber allows a request. If it is nil, only three-legged tokens are held to consent.
	Permits camara.Permits
	// Refuses, if set, reports whether a subscriber has refused a client an API for every purpose.
	Refuses func(client, api string, line ident.Number) (bool, error)
	// ConsentEnds returns when the consent behind a three-legged grant expires for an API, or 0. It is used if Permits is nil.
	ConsentEnds func(g *auth.Grant, api string) (ident.Millis, error)
	// Issuer is nil when tokens come from the operator's own server.
	Issuer *auth.Issuer
	// More is the routes of the neighbouring APIs.
	More []camara.Route

	Audit *audit.Log
	// Observe is told of each request. Its route is the path that aliases stand for.
	Observe func(route string, status int, took time.Duration)
	// ObserveClient, if set, is told of each request that needs a token. The client is empty if it had no valid one.
	ObserveClient func(client string, status int)
	Log           *slog.Logger
}

// Server handles the public API's requests.
type Server struct {
	config Config
	echo   *echo.Echo
	scopes []string
}

// New returns the server.
func New(config Config) *Server {
	if config.Trust == nil {
		config.Trust = &trust.Gate{Lines: config.Lines, Node: []func() error{config.Fresh}}
	}
	s := &Server{config: config, echo: echo.New()}
	s.echo.HTTPErrorHandler = s.respondError
	s.echo.Pre(s.correlate, unwrapPassthrough)
	for _, route := range s.routes() {
		if route.Scope != camara.Public && route.Scope != camara.AnyToken && !slices.Contains(s.scopes, route.Scope) {
			s.scopes = append(s.scopes, route.Scope)
		}
		s.echo.Add(route.Method, route.Path, s.serve(route, alias{}))
		for _, a := range aliases {
			if path, ok := a.rewrite(route.Path); ok {
				s.echo.Add(route.Method, path, s.serve(route, a))
			}
		}
	}
	return s
}

func (s *Server) routes() []camara.Route {
	routes := slices.Concat(s.swapRoutes(), s.subscriptionRoutes(), s.webhookRoutes(), s.watchlistRoutes(), []camara.Route{
		{Method: http.MethodPost, Path: "/ingest/v1/attaches", Scope: "attach:write", Handle: s.ingest},
		{Method: http.MethodPost, Path: "/ingest/v1/sims", Scope: "sim:write", Handle: s.ingestSIMs},
		{Method: http.MethodPost, Path: batchCheckPath, Scope: camara.AnyToken, Handle: s.checkBatch},
		{Method: http.MethodGet, Path: "/healthz", Scope: camara.Public, Handle: healthy},
		{Method: http.MethodGet, Path: "/readyz", Scope: camara.Public, Handle: s.ready},
		{Method: http.MethodGet, Path: "/openapi.yaml", Scope: camara.Public, Handle: s.document},
	}, s.config.More)
	if s.config.Issuer != nil {
		for _, e := range s.config.Issuer.Endpoints() {
			routes = append(routes, camara.Route{Method: e.Method, Path: e.Path, Scope: camara.Public, Handle: func(c *camara.Call) error {
				e.Handler.ServeHTTP(c.Response(), c.Request())
				return nil
			}})
		}
	}
	return routes
}

// Routes returns each route as its method and path, aliases included.
func (s *Server) Routes() (all []string) {
	for _, route := range s.echo.Routes() {
		all = append(all, route.Method+" "+route.Path)
	}
	return all
}

// Scopes returns every scope that a route asks for.
func (s *Server) Scopes() []string { return s.scopes }

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.echo.ServeHTTP(w, r) }

type health struct {
	Status string `json:"status"`
}

func healthy(c *camara.Call) error { return camara.Respond(c, http.StatusOK, health{"ok"}) }

func (s *Server) ready(c *camara.Call) error {
	if s.config.Trust.Fresh() != nil {
		return errStale
	}
	return healthy(c)
}
