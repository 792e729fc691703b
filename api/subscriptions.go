package api

import (
	"errors"
	"net/http"
	"time"

	"github.com/google/uuid"

	"swapd/detector"
	"swapd/internal/camara"
	"swapd/internal/camara/httpjson"
	"swapd/internal/ident"
	"swapd/subscriptions"
)

const (
	defaultPerPage = 100
	maxPerPage     = 10_000
	maxPage        = 100_000_000
	// listChunk is how much of a list is gathered before it is sent.
	listChunk = 32 << 10
)

// subscriptionAPI serves the subscriptions to one kind of swap.
type subscriptionAPI struct {
	*Config
	kind detector.Kind
	root string
}

func (s *Server) subscriptionRoutes() (routes []camara.Route) {
	for kind, version := range []string{detector.Device: "v0.1", detector.SIM: "v0.3"} {
		name := subscriptions.API(detector.Kind(kind))
		a := subscriptionAPI{&s.config, detector.Kind(kind), "/" + name + "/" + version}
		all := a.root + "/subscriptions"
		one := a.root + "/subscriptions/:subscriptionId"
		routes = append(routes,
			camara.Route{Method: http.MethodPost, Path: all, Scope: subscriptions.CreateScope(a.kind), Handle: a.create},
			camara.Route{Method: http.MethodGet, Path: all, Scope: readScope(a.kind), Handle: a.list},
			camara.Route{Method: http.MethodGet, Path: one, Scope: readScope(a.kind), Handle: a.get},
			camara.Route{Method: http.MethodDelete, Path: one, Scope: deleteScope(a.kind), Handle: a.delete},
		)
	}
	return routes
}

// subscription is one as its client sees it: without the sink's credential or headers.
type subscription struct {
	ID       uuid.UUID `json:"id"`
	Protocol string    `json:"protocol"`
	Sink     string    `json:"sink"`
	Types    [1]string `json:"types"`
	Config   struct {
		Detail struct {
			PhoneNumber ident.Number `json:"phoneNumber,omitzero"`
		} `json:"subscriptionDetail"`
		ExpireTime   ident.Millis `json:"subscriptionExpireTime,omitzero"`
		MaxEvents    int64        `json:"subscriptionMaxEvents,omitzero"`
		InitialEvent *bool        `json:"initialEvent,omitzero"`
	} `json:"config"`
	StartsAt  ident.Millis `json:"startsAt"`
	ExpiresAt ident.Millis `json:"expiresAt,omitzero"`
	Status    string       `json:"status"`
}

func (a subscriptionAPI) toResponse(c *camara.Call, sub *subscriptions.Subscription) subscription {
	out := subscription{
		ID: sub.ID, Protocol: "HTTP", Sink: sub.Sink.URL, Types: [1]string{subscriptions.SwappedType(sub.Kind)},
		StartsAt: sub.Started, ExpiresAt: sub.Ends(), Status: "EXPIRED",
	}
	if a.Outbox != nil {
		out.Sink = a.Outbox.Current(sub.Client, sub.Sink).URL
	}
	out.Config.ExpireTime = sub.Expires
	out.Config.MaxEvents = sub.MaxEvents
	if !sub.Anonymous && c.Grant.Line == 0 {
		out.Config.Detail.PhoneNumber = sub.Line
	}
	if sub.Active() {
		out.Status = "ACTIVE"
	}
	return out
}

func (a subscriptionAPI) viewer(c *camara.Call) subscriptions.Viewer {
	return subscriptions.Viewer{Client: c.Grant.Client, Kind: a.kind, Line: c.Grant.Line}
}

func (a subscriptionAPI) subscriptionInPath(c *camara.Call) (subscriptions.Subscription, error) {
	sub, err := a.Subscriptions.Get(c.Request().Context(), a.viewer(c), c.Param("subscriptionId"))
	if errors.Is(err, subscriptions.ErrNotFound) {
		return sub, camara.NotFound(err.Error())
	}
	c.Line = sub.Line
	return sub, err
}

func (a subscriptionAPI) get(c *camara.Call) error {
	sub, err := a.subscriptionInPath(c)
	if err != nil {
		return err
	}
	return camara.Respond(c, http.StatusOK, a.toResponse(c, &sub))
}

func (a subscriptionAPI) delete(c *camara.Call) error {
	sub, err := a.subscriptionInPath(c)
	if err == nil {
		err = a.Subscriptions.Delete(sub)
	}
	if err != nil {
		return err
	}
	return camara.RespondRaw(c, http.StatusNoContent, nil)
}

// list streams, since a client may hold a million.
func (a subscriptionAPI) list(c *camara.Call) error {
	viewer := a.viewer(c)
	if number := (queryParameters{c.QueryParams()}).number("phoneNumber"); number != nil {
		line, err := c.Subject(number)
		if err != nil {
			return err
		}
		viewer.Line, viewer.ByNumber = line, true
	}
	skip, limit, err := paging(c)
	if err != nil {
		return err
	}

	w := c.Response()
	chunk := []byte("[")
	count := 0
	w.Header().Set("Content-Type", "application/json")
	for sub, err := range a.Subscriptions.List(c.Request().Context(), viewer, skip) {
		item, encodeErr := httpjson.Encode(a.toResponse(c, &sub))
		if err = errors.Join(err, encodeErr); err != nil && w.Committed {
			panic(http.ErrAbortHandler) // A list that ended early must not pass for whole.
		} else if err != nil {
			return err
		}
		if count > 0 {
			chunk = append(chunk, ',')
		}
		chunk, count = append(chunk, item...), count+1
		if count == limit {
			break
		}
		if len(chunk) >= listChunk {
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Minute))
			if _, err := w.Write(chunk); err != nil {
				panic(http.ErrAbortHandler)
			}
			chunk = chunk[:0]
		}
	}
	_, _ = w.Write(append(chunk, ']'))
	return nil
}

// paging returns a limit of 0 if the whole list is wanted.
func paging(c *camara.Call) (skip, limit int, err error) {
	query := queryParameters{c.QueryParams()}
	if !query.Has("page") && !query.Has("perPage") {
		return 0, 0, nil
	}
	page, err := query.integer("page", 1, maxPage)
	if err != nil {
		return 0, 0, err
	}
	limit, err = query.integer("perPage", defaultPerPage, maxPerPage)
	return (page - 1) * limit, limit, err
}
