package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"

	"swapd/internal/auth"
	"swapd/internal/camara"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

// errStale does not say why: that is for the operator, in the log and in swapd status.
var errStale = camara.Unavailable("the network's latest records have not all been read, so the answer could be wrong: try again")

// gatewayError is an error on the gateway's paths.
type gatewayError struct {
	Code    string `json:"code"`
	Title   string `json:"title"`
	Ref     string `json:"ref"`
	Details string `json:"details"`
}

func (s *Server) respondError(err error, c echo.Context) { _ = s.writeError(err, c, camara.Version{}) }

func (s *Server) writeError(err error, c echo.Context, version camara.Version) *camara.Error {
	e := s.classify(err, c)
	if instead, ok := version.Errors[e.Code]; ok {
		e = camara.Fail(instead.Status, instead.Code, e.Message)
	}
	if c.Response().Committed {
		return e
	}
	header := c.Response().Header()
	if e.RetryAfter > 0 {
		header.Set("Retry-After", strconv.Itoa(e.RetryAfter))
	}
	if e.Status == http.StatusUnauthorized {
		challenge := "Bearer"
		if errors.Is(err, auth.ErrToken) { // RFC 6750 names no error if the request had no token.
			challenge += ` error="invalid_token"`
		}
		header.Set("WWW-Authenticate", challenge)
	}
	if isGatewayPath(c.Request().URL.Path) {
		ref := cmp.Or(header.Get(correlatorHeader), uuid.NewString())
		_ = camara.Respond(c, e.Status, gatewayError{e.Code, http.StatusText(e.Status), ref, e.Message})
	} else {
		_ = camara.Respond(c, e.Status, e)
	}
	return e
}

func (s *Server) classify(err error, c echo.Context) *camara.Error {
	var e *camara.Error
	switch {
	case errors.As(err, &e):
		return e
	case errors.Is(err, echo.ErrNotFound):
		return camara.NotFound("there is no such route: /openapi.yaml lists them")
	case errors.Is(err, echo.ErrMethodNotAllowed):
		return camara.Fail(http.StatusMethodNotAllowed, "METHOD_NOT_ALLOWED", "this route takes "+c.Response().Header().Get("Allow"))
	case errors.Is(err, auth.ErrToken):
		return camara.Fail(http.StatusUnauthorized, "UNAUTHENTICATED", err.Error())
	case errors.Is(err, auth.ErrUnavailable):
		return camara.Unavailable(err.Error() + ": try again")
	case errors.Is(err, cmdlog.ErrUnavailable), errors.Is(err, context.Canceled):
		return camara.Unavailable("the service cannot reach its log, and the request may or may not take effect: try again")
	case errors.Is(err, store.ErrUnwritable):
		s.config.Log.Error("a write was refused", "route", c.Path(), "error", err)
		return camara.Unavailable("the service cannot store anything at the moment: try again")
	}
	s.config.Log.Error("a request failed", "route", c.Path(), "error", err)
	return camara.Fail(http.StatusInternalServerError, "INTERNAL", "the request failed on our side; the operator's log has the cause")
}
