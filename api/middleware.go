package api

import (
	"fmt"
	"net/http"
	"runtime/debug"
	"strings"
	"time"

	"github.com/labstack/echo/v4"

	"swapd/internal/auth"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/operate/audit"
)

const correlatorHeader = "X-Correlator"

// correlate echoes a valid x-correlator, before routing so that unknown routes have it too.
func (s *Server) correlate(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		if values := c.Request().Header[correlatorHeader]; values != nil {
			if len(values) > 1 || len(values[0]) > 256 || strings.ContainsFunc(values[0], notInCorrelator) {
				return camara.Invalid("x-correlator must be one value of up to 256 letters, digits and - _ : ; . / < > { }")
			}
			c.Response().Header()[correlatorHeader] = values
		}
		return next(c)
	}
}

func notInCorrelator(r rune) bool {
	return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("-_:;./<>{}", r)
}

// serve wraps a route in authorization, error handling, metrics and the audit log.
func (s *Server) serve(route camara.Route, a alias) echo.HandlerFunc {
	operation := route.Method + " " + route.Path
	api := auth.APIOf(route.Scope)
	return func(c echo.Context) error {
		start := time.Now()
		call := &camara.Call{Context: c, API: api, Version: a.version, Permits: s.config.Permits}
		if err := s.handle(&route, call); err != nil {
			call.Outcome = s.writeError(err, c, a.version).Code
		}
		s.config.Observe(route.Path, c.Response().Status, time.Since(start))
		entry := auditEntry(call, operation, call.Line, c.Response().Status, call.Outcome)
		if route.Scope != camara.Public && s.config.ObserveClient != nil {
			s.config.ObserveClient(entry.Client, entry.Status)
		}
		if route.Scope != camara.Public || call.Line != 0 {
			s.config.Audit.Record(entry)
		}
		return nil
	}
}

func auditEntry(c *camara.Call, operation string, line ident.Number, status int, outcome string) audit.Entry {
	entry := audit.Entry{Operation: operation, Line: line, Status: status, Outcome: outcome}
	if values := c.Request().Header[correlatorHeader]; values != nil {
		entry.Correlator = values[0]
	}
	if c.Grant != nil {
		entry.Client = c.Grant.Client
		entry.Purpose = c.Grant.Purpose
	}
	return entry
}

func (s *Server) handle(route *camara.Route, call *camara.Call) (err error) {
	defer func() {
		if cause := recover(); cause == http.ErrAbortHandler { //nolint:errorlint // It is a sentinel for panic.
			panic(cause)
		} else if cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	if route.Scope != camara.Public {
		if err := s.authorize(route, call); err != nil {
			return err
		}
	}
	return route.Handle(call)
}

func (s *Server) authorize(route *camara.Route, call *camara.Call) error {
	header := call.Request().Header
	token, isBearer := cutBearer(header.Get("Authorization"))
	if route.TokenHeader != "" && header.Get(route.TokenHeader) != "" {
		token, _ = cutBearer(header.Get(route.TokenHeader))
	} else if !isBearer {
		return camara.Fail(http.StatusUnauthorized, "UNAUTHENTICATED", "send an access token in the header Authorization: Bearer …")
	}
	grant, err := s.config.Gate.Verify(call.Request().Context(), token)
	if err != nil {
		return err
	}
	call.Grant, call.Line = grant, grant.Line
	if seconds := s.config.Gate.Throttle(grant.Client); seconds > 0 {
		return &camara.Error{
			Status: http.StatusTooManyRequests, Code: "TOO_MANY_REQUESTS", RetryAfter: seconds,
			Message: "this client is over its rate limit: wait as long as Retry-After says",
		}
	}
	if route.Scope != camara.AnyToken && !grant.Allows(route.Scope) {
		return camara.Denied(grant.Require(route.Scope).Error())
	}
	if !acceptsJSON(header.Get("Accept")) {
		return camara.Fail(http.StatusNotAcceptable, "NOT_ACCEPTABLE", "responses are application/json, which the Accept header rules out")
	}
	return nil
}

func cutBearer(value string) (string, bool) {
	const scheme = "Bearer "
	if len(value) > len(scheme) && strings.EqualFold(value[:len(scheme)], scheme) {
		return strings.TrimSpace(value[len(scheme):]), true
	}
	return value, false
}

func acceptsJSON(accept string) bool {
	accept = strings.ToLower(accept)
	return accept == "" || strings.Contains(accept, "json") || strings.Contains(accept, "*/*") || strings.Contains(accept, "application/*")
}
