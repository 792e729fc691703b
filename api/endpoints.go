package api

import (
	"errors"
	"net/http"

	"swapd/delivery"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/subscriptions"
)

const webhooksRoot = "/webhooks/v1"

// webhookAPI serves what a client has to receive events with: its secret, endpoints and event log.
type webhookAPI struct{ *Config }

func (s *Server) webhookRoutes() []camara.Route {
	a := webhookAPI{&s.config}
	route := func(method, path string, scopes []string, handle func(*camara.Call) error) camara.Route {
		return camara.Route{Method: method, Path: webhooksRoot + path, Scope: camara.AnyToken, Handle: func(c *camara.Call) error {
			if err := requireAnyScope(c, scopes); err != nil {
				return err
			}
			return handle(c)
		}}
	}
	routes := []camara.Route{route(http.MethodGet, "/secret", eventScopes, a.secret)}
	if a.Outbox == nil {
		return routes
	}
	return append(routes,
		route(http.MethodPost, "/endpoints", createScopes, a.forAllKindsInUse(a.createEndpoint)),
		route(http.MethodGet, "/endpoints", viewScopes, a.listEndpoints),
		route(http.MethodGet, "/endpoints/:id", viewScopes, a.getEndpoint),
		route(http.MethodPut, "/endpoints/:id", createScopes, a.forAllKindsInUse(a.changeEndpoint)),
		route(http.MethodDelete, "/endpoints/:id", createScopes, a.forAllKindsInUse(a.deleteEndpoint)),
		route(http.MethodPost, "/endpoints/:id/test", createScopes, a.testEndpoint),
		route(http.MethodGet, "/events", viewScopes, a.listEvents),
		route(http.MethodPost, "/events/replay", createScopes, a.replayEvents),
	)
}

// forAllKindsInUse guards a change to endpoints. They carry both kinds of event, so a token for one kind could otherwise
// have the other sent to a host of its choice.
func (a webhookAPI) forAllKindsInUse(handle func(*camara.Call) error) func(*camara.Call) error {
	return func(c *camara.Call) error {
		if err := a.Outbox.Sync(c.Request().Context()); err != nil {
			return err
		}
		kinds, err := a.Subscriptions.KindsInUse(c.Grant.Client)
		if err != nil {
			return err
		}
		if err := requireForKinds(c, kinds, subscriptions.CreateScope); err != nil {
			return err
		}
		return handle(c)
	}
}

func (a webhookAPI) secret(c *camara.Call) error {
	c.Response().Header().Set("Cache-Control", "no-store")
	return camara.Respond(c, http.StatusOK, struct {
		Secret string `json:"webhook_secret"`
	}{a.Clients.WebhookSecret(c.Grant.Client)})
}

type endpointRequest struct {
	URL  string               `json:"url"`
	Auth *delivery.Credential `json:"auth"`
}

// endpoint is one as its client sees it: without its secrets.
type endpoint struct {
	ID        string          `json:"id"`
	URL       string          `json:"url"`
	Auth      delivery.Auth   `json:"auth"`
	CreatedAt ident.Millis    `json:"createdAt"`
	UpdatedAt ident.Millis    `json:"updatedAt"`
	Health    delivery.Health `json:"health"`
}

func (a webhookAPI) describe(e *delivery.Endpoint) (endpoint, error) {
	health, err := a.Outbox.EndpointHealth(e)
	return endpoint{e.ID, e.Sink.URL, e.Auth, e.Created, e.Updated, health}, err
}

func (a webhookAPI) respondWith(c *camara.Call, status int, e *delivery.Endpoint) error {
	described, err := a.describe(e)
	if err != nil {
		return err
	}
	return camara.Respond(c, status, described)
}

func endpointError(err error) error {
	switch {
	case errors.Is(err, delivery.ErrNoEndpoint):
		return camara.NotFound(err.Error())
	case errors.Is(err, delivery.ErrCredential):
		return badRequest("INVALID_CREDENTIAL", err.Error())
	case errors.Is(err, delivery.ErrSink):
		return badRequest("INVALID_SINK", err.Error())
	case errors.Is(err, delivery.ErrEndpointExists):
		return camara.Fail(http.StatusConflict, "ALREADY_EXISTS", err.Error())
	case errors.Is(err, delivery.ErrTooManyEndpoints):
		return camara.Fail(http.StatusTooManyRequests, "QUOTA_EXCEEDED", err.Error())
	case errors.Is(err, delivery.ErrTestUnderWay):
		return &camara.Error{Status: http.StatusTooManyRequests, Code: "TOO_MANY_REQUESTS", Message: err.Error(), RetryAfter: 1}
	}
	return err
}

func (a webhookAPI) createEndpoint(c *camara.Call) error {
	request, err := camara.DecodeExactly[endpointRequest](c)
	if err != nil {
		return err
	}
	if request.URL == "" {
		return camara.Invalid("url is required")
	}
	e, err := a.Outbox.PutEndpoint(c.Request().Context(), c.Grant.Client, "", request.URL, request.Auth)
	if err != nil {
		return endpointError(err)
	}
	if err := a.stillValid(c); err != nil {
		return errors.Join(err, a.Outbox.DeleteEndpoint(e.Client, e.ID))
	}
	c.Response().Header().Set("Location", a.URL+webhooksRoot+"/endpoints/"+e.ID)
	return a.respondWith(c, http.StatusCreated, &e)
}

func (a webhookAPI) changeEndpoint(c *camara.Call) error {
	request, err := camara.DecodeExactly[endpointRequest](c)
	if err != nil {
		return err
	}
	if request.URL == "" && request.Auth == nil {
		return camara.Invalid("url or auth is required")
	}
	e, err := a.endpointInPath(c)
	if err == nil {
		err = a.stillValid(c) // The body may have taken a minute to arrive.
	}
	if err != nil {
		return err
	}
	if e, err = a.Outbox.PutEndpoint(c.Request().Context(), e.Client, e.ID, request.URL, request.Auth); err != nil {
		return endpointError(err)
	}
	return a.respondWith(c, http.StatusOK, &e)
}

func (a webhookAPI) endpointInPath(c *camara.Call) (delivery.Endpoint, error) {
	if err := a.Outbox.Sync(c.Request().Context()); err != nil {
		return delivery.Endpoint{}, err
	}
	e, ok := a.Outbox.Endpoint(c.Grant.Client, c.Param("id"))
	if !ok {
		return e, endpointError(delivery.ErrNoEndpoint)
	}
	return e, nil
}

func (a webhookAPI) getEndpoint(c *camara.Call) error {
	e, err := a.endpointInPath(c)
	if err != nil {
		return err
	}
	return a.respondWith(c, http.StatusOK, &e)
}

func (a webhookAPI) listEndpoints(c *camara.Call) error {
	if err := a.Outbox.Sync(c.Request().Context()); err != nil {
		return err
	}
	var all []endpoint
	for _, e := range a.Outbox.Endpoints(c.Grant.Client) {
		described, err := a.describe(&e)
		if err != nil {
			return err
		}
		all = append(all, described)
	}
	return camara.Respond(c, http.StatusOK, all)
}

func (a webhookAPI) deleteEndpoint(c *camara.Call) error {
	e, err := a.endpointInPath(c)
	if err != nil {
		return err
	}
	if err := a.Outbox.DeleteEndpoint(e.Client, e.ID); err != nil {
		return endpointError(err)
	}
	return camara.RespondRaw(c, http.StatusNoContent, nil)
}

func (a webhookAPI) testEndpoint(c *camara.Call) error {
	e, err := a.endpointInPath(c)
	if err != nil {
		return err
	}
	result, err := a.Outbox.TestEndpoint(c.Request().Context(), e.Client, e.ID, a.URL+webhooksRoot)
	if err != nil {
		return endpointError(err)
	}
	return camara.Respond(c, http.StatusOK, result)
}
