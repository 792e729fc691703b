package delivery

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"

	"swapd/internal/storage/store"
)

// A sink's Endpoint is a hash, unless it starts with one of these.
const (
	// registeredMark is followed by the id of the endpoint that the sink refers to.
	registeredMark = "@"
	// directMark is on a sink that names a URL which an endpoint had already left, and so does not follow that endpoint.
	directMark = "!"

	errEndpointDeleted = failure("its endpoint was deleted long ago: register one with its URL")
)

// endpointID returns the id of the registered endpoint that the sink refers to, if any.
func (s *Sink) endpointID() string {
	if id, ok := strings.CutPrefix(s.Endpoint, registeredMark); ok {
		return id
	}
	return ""
}

// endpointCache holds all endpoints in memory, since every attempt looks there.
type endpointCache struct {
	mu       sync.RWMutex
	byClient map[string][]*liveEndpoint
}

// liveEndpoint is an endpoint until its next change, with what this node has learned about it.
type liveEndpoint struct {
	Endpoint
	tokens  tokenCache
	testing sync.Mutex
}

func (c *endpointCache) load(tx *store.Tx) {
	for client, all := range endpoints.Prefixed(tx, nil) {
		c.replace(string(client), all)
	}
}

func (c *endpointCache) replace(client string, all []Endpoint) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.byClient[client]
	live := make([]*liveEndpoint, len(all))
	for i, e := range all {
		unchanged := slices.IndexFunc(before, func(old *liveEndpoint) bool {
			return old.ID == e.ID && old.Deleted == e.Deleted && slices.Equal(old.Sink.Secrets, e.Sink.Secrets)
		})
		if live[i] = (&liveEndpoint{Endpoint: e}); unchanged >= 0 {
			live[i] = before[unchanged]
		}
	}
	c.byClient[client] = live
}

func (c *endpointCache) of(client string) []*liveEndpoint {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.byClient[client]
}

func (c *endpointCache) find(client string, matches func(*liveEndpoint) bool) *liveEndpoint {
	all := c.of(client)
	if i := slices.IndexFunc(all, matches); i >= 0 {
		return all[i]
	}
	return nil
}

func (c *endpointCache) withID(client, id string) *liveEndpoint {
	return c.find(client, func(e *liveEndpoint) bool { return e.ID == id })
}

func (c *endpointCache) at(client, url string) *liveEndpoint {
	return c.find(client, func(e *liveEndpoint) bool { return !e.Deleted && e.Sink.URL == url })
}

func (c *endpointCache) formerlyAt(client, url string) *liveEndpoint {
	return c.find(client, func(e *liveEndpoint) bool { return !e.Deleted && slices.Contains(e.FormerURLs, url) })
}

// resolve returns the endpoint that a sink without a credential of its own stands for, or nil.
func (c *endpointCache) resolve(client string, sink *Sink) *liveEndpoint {
	url := sink.URL
	var named *liveEndpoint
	if id := sink.endpointID(); id != "" {
		if named = c.withID(client, id); named != nil && !named.Deleted {
			return named
		} else if named != nil {
			url = named.Sink.URL
		}
	}
	switch current := c.at(client, url); {
	case current != nil:
		return current
	case named != nil:
		return named
	case strings.HasPrefix(sink.Endpoint, directMark):
		return nil
	}
	return c.formerlyAt(client, url)
}

// Endpoints returns a client's endpoints, oldest first.
func (o *Outbox) Endpoints(client string) (all []Endpoint) {
	for _, e := range o.endpoints.of(client) {
		if !e.Deleted {
			all = append(all, e.Endpoint)
		}
	}
	return all
}

// Endpoint returns one of a client's endpoints.
func (o *Outbox) Endpoint(client, id string) (Endpoint, bool) {
	if e := o.endpoints.withID(client, id); e != nil && !e.Deleted {
		return e.Endpoint, true
	}
	return Endpoint{}, false
}

// NewSink is Sinks.New for a client that may have endpoints. Without an Authorization header, a sink at an endpoint's URL
// refers to that endpoint.
func (o *Outbox) NewSink(ctx context.Context, client, rawURL string, headers map[string]string) (Sink, error) {
	sink, err := o.config.Sinks.New(ctx, rawURL, headers)
	if err != nil || headers["Authorization"] != "" {
		return sink, err
	}
	if e := o.endpoints.at(client, rawURL); e != nil {
		sink.Endpoint = e.Reference().Endpoint
	} else if o.endpoints.formerlyAt(client, rawURL) != nil {
		sink.Endpoint = directMark + sink.Endpoint
	}
	return sink, nil
}

// Current returns where a client's sink is now, which for one that refers to an endpoint may have changed.
func (o *Outbox) Current(client string, sink Sink) Sink {
	if e := o.endpointOf(client, sink); e != nil {
		return e.Sink
	}
	return sink
}

// endpointOf returns the registered endpoint that a client's sink follows, or nil.
func (o *Outbox) endpointOf(client string, sink Sink) *liveEndpoint {
	if sink.endpointID() == "" && sink.SecretsID != "" {
		return nil
	}
	return o.endpoints.resolve(client, &sink)
}

// route is how one attempt reaches a sink.
type route struct {
	url     string
	headers map[string]string
	// endpoint, if set, supplies the credential.
	endpoint *liveEndpoint
}

func (o *Outbox) routeOf(e *entry) (r route, err error) {
	r.url = e.Sink.URL
	if r.headers, err = o.config.Sinks.headersOf(&e.Sink); err != nil || !e.isClientsEvent() {
		return r, err
	}
	// A subscription's own token cannot be renewed. Once the sink has refused it, an endpoint's is the only hope.
	refused := slices.ContainsFunc(e.Latest, func(a Attempt) bool { return a.Status == http.StatusUnauthorized })
	if r.headers["Authorization"] != "" && !refused {
		return r, nil
	}
	switch r.endpoint = o.endpoints.resolve(e.Client, &e.Sink); {
	case r.endpoint != nil:
		r.url = r.endpoint.Sink.URL
		delete(r.headers, "Authorization")
		if len(r.headers) > 0 && origin(r.url) != origin(e.Sink.URL) {
			r.headers = nil // They may be secrets, and were given for the other host.
		}
	case e.Sink.endpointID() != "":
		return r, errEndpointDeleted
	}
	return r, nil
}
