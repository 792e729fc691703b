package api

import (
	"errors"
	"net/http"
	"regexp"
	"slices"

	"github.com/google/uuid"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/subscriptions"
)

const (
	watchlistsRoot = "/watchlists/v1"
	// noSink is the sink of a watchlist whose events are only read from the event log.
	noSink = "none"
)

var watchlistName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// watchlistAPI serves watchlists.
type watchlistAPI struct{ *Config }

func (s *Server) watchlistRoutes() []camara.Route {
	a := watchlistAPI{&s.config}
	if a.Outbox == nil {
		return nil
	}
	anyScope := slices.Concat(viewScopes, []string{deleteScope(detector.SIM), deleteScope(detector.Device)})
	route := func(method, path string, handle func(*camara.Call) error) camara.Route {
		return camara.Route{Method: method, Path: watchlistsRoot + path, Scope: camara.AnyToken, Handle: func(c *camara.Call) error {
			if err := requireAnyScope(c, anyScope); err != nil {
				return err
			}
			return watchlistError(handle(c))
		}}
	}
	return []camara.Route{
		route(http.MethodGet, "", a.list),
		route(http.MethodPut, "/:name", a.put),
		route(http.MethodGet, "/:name", a.get),
		route(http.MethodDelete, "/:name", a.delete),
		route(http.MethodPost, "/:name/numbers", a.changeNumbers),
		route(http.MethodGet, "/:name/numbers", a.listNumbers),
	}
}

func watchlistError(err error) error {
	switch {
	case errors.Is(err, subscriptions.ErrNoWatchlist):
		return camara.NotFound(err.Error())
	case errors.Is(err, subscriptions.ErrClientQuota):
		return camara.Fail(http.StatusTooManyRequests, "QUOTA_EXCEEDED", "these numbers would put the client over its quota of subscriptions and watched numbers: remove some first")
	case errors.Is(err, subscriptions.ErrTooManyWatchlists), errors.Is(err, subscriptions.ErrTooManyPurposes):
		return camara.Fail(http.StatusTooManyRequests, "QUOTA_EXCEEDED", err.Error())
	case errors.Is(err, delivery.ErrSink):
		return badRequest("INVALID_SINK", err.Error())
	}
	return err
}

type watchlistRequest struct {
	Sink  string   `json:"sink"`
	Kinds []string `json:"kinds"`
}

func (r *watchlistRequest) kinds() (kinds []detector.Kind, err error) {
	for _, name := range r.Kinds {
		kind := slices.Index([]string{detector.Device.String(), detector.SIM.String()}, name)
		if kind < 0 {
			kinds = nil
			break
		}
		kinds = append(kinds, detector.Kind(kind))
	}
	if len(kinds) == 0 {
		return nil, camara.Invalid(`kinds must have "sim", "device" or both`)
	}
	return kinds, nil
}

// watchlist is one as its client sees it.
type watchlist struct {
	Name string `json:"name"`
	// ID is the subscriptionId in its events.
	ID        uuid.UUID    `json:"id"`
	Sink      string       `json:"sink"`
	Kinds     []string     `json:"kinds"`
	Count     int64        `json:"count"`
	CreatedAt ident.Millis `json:"createdAt"`
}

func (a watchlistAPI) describe(w *subscriptions.Watchlist) watchlist {
	described := watchlist{Name: w.Name, ID: w.ID, Sink: noSink, Count: w.Size, CreatedAt: w.Created}
	if w.Sink.URL != "" {
		described.Sink = a.Outbox.Current(w.Client, w.Sink).URL
	}
	for _, kind := range slices.Backward(w.Kinds()) {
		described.Kinds = append(described.Kinds, kind.String())
	}
	return described
}

func (a watchlistAPI) put(c *camara.Call) error {
	ctx, client, name := c.Request().Context(), c.Grant.Client, c.Param("name")
	request, err := camara.DecodeExactly[watchlistRequest](c)
	if err != nil {
		return err
	}
	if !watchlistName.MatchString(name) {
		return camara.Invalid("a watchlist's name is up to 64 letters, digits and . _ -")
	}
	kinds, err := request.kinds()
	if err != nil {
		return err
	}
	before, err := a.Subscriptions.Watchlist(ctx, client, name)
	isNew := errors.Is(err, subscriptions.ErrNoWatchlist)
	if err != nil && !isNew {
		return err
	}
	if err := requireForKinds(c, slices.Concat(kinds, before.Kinds()), subscriptions.CreateScope); err != nil {
		return err
	}
	sink, err := a.sink(c, request.Sink)
	if err != nil {
		return err
	}
	if err := a.stillAllowed(c, kinds); err != nil { // The body may have taken a minute to arrive.
		return err
	}
	w, err := a.Subscriptions.PutWatchlist(ctx, client, name, sink, kinds, a.URL+watchlistsRoot+"/"+name)
	if err != nil {
		return err
	}
	if !isNew {
		return camara.Respond(c, http.StatusOK, a.describe(&w))
	}
	if err := a.stillAllowed(c, kinds); err != nil {
		return errors.Join(err, a.Subscriptions.DeleteWatchlist(ctx, &w))
	}
	return camara.Respond(c, http.StatusCreated, a.describe(&w))
}

func (a watchlistAPI) stillAllowed(c *camara.Call, kinds []detector.Kind) error {
	var scopes []string
	for _, kind := range kinds {
		scopes = append(scopes, subscriptions.CreateScope(kind))
	}
	return a.stillValid(c, scopes...)
}

// sink reads a URL, an endpoint's id, or noSink.
func (a watchlistAPI) sink(c *camara.Call, text string) (delivery.Sink, error) {
	switch e, isEndpoint := a.Outbox.Endpoint(c.Grant.Client, text); {
	case isEndpoint:
		return e.Reference(), nil
	case text == noSink:
		return delivery.Sink{}, nil
	case text == "":
		return delivery.Sink{}, camara.Invalid(`sink is required: a URL, the id of an endpoint, or "none" to read the events from the event log`)
	}
	return a.Outbox.NewSink(c.Request().Context(), c.Grant.Client, text, nil)
}

// inPath returns the watchlist that a request names, if the token may see all of its kinds.
func (a watchlistAPI) inPath(c *camara.Call) (subscriptions.Watchlist, error) {
	w, err := a.Subscriptions.Watchlist(c.Request().Context(), c.Grant.Client, c.Param("name"))
	if err == nil && !mayViewAll(c, &w) {
		err = requireForKinds(c, w.Kinds(), readScope)
	}
	return w, err
}

func mayViewAll(c *camara.Call, w *subscriptions.Watchlist) bool {
	return !slices.ContainsFunc(w.Kinds(), func(kind detector.Kind) bool { return !mayView(c.Grant, kind) })
}

func (a watchlistAPI) get(c *camara.Call) error {
	w, err := a.inPath(c)
	if err != nil {
		return err
	}
	return camara.Respond(c, http.StatusOK, a.describe(&w))
}

func (a watchlistAPI) list(c *camara.Call) error {
	if err := a.Outbox.Sync(c.Request().Context()); err != nil {
		return err
	}
	lists, err := a.Subscriptions.Watchlists(c.Grant.Client)
	if err != nil {
		return err
	}
	var all []watchlist
	for _, w := range lists {
		if mayViewAll(c, &w) {
			all = append(all, a.describe(&w))
		}
	}
	return camara.Respond(c, http.StatusOK, all)
}

func (a watchlistAPI) delete(c *camara.Call) error {
	w, err := a.Subscriptions.Watchlist(c.Request().Context(), c.Grant.Client, c.Param("name"))
	if err != nil {
		return err
	}
	if err := requireForKinds(c, w.Kinds(), deleteScope); err != nil {
		return err
	}
	if err := a.Subscriptions.DeleteWatchlist(c.Request().Context(), &w); err != nil {
		return err
	}
	return camara.RespondRaw(c, http.StatusNoContent, nil)
}
