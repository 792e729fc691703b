package delivery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

// endpoints is keyed by client. A client has few, and they are always read together.
const endpoints = store.Table[[]Endpoint]("endpoints")

const (
	maxEndpoints = 100
	// maxDeletedEndpoints and maxFormerURLs bound what is remembered for the subscriptions that still name them.
	maxDeletedEndpoints = 100
	maxFormerURLs       = 20
)

// The ways in which a change to an endpoint can be refused.
const (
	ErrNoEndpoint       = cmdlog.Refusal("this client has no such endpoint")
	ErrEndpointExists   = cmdlog.Refusal("this client has another endpoint with that URL")
	ErrTooManyEndpoints = cmdlog.Refusal("this client has reached the limit of 100 endpoints")
)

// Endpoint is a sink that a client has registered, with its credential. Messages refer to it, so a change applies to those
// that are waiting too.
type Endpoint struct {
	ID     string `json:"id"`
	Client string `json:"client"`
	// Sink is where it is now. Its Secrets is a Credential.
	Sink Sink `json:"sink"`
	// Auth is what may be shown of the credential.
	Auth       Auth         `json:"auth"`
	Created    ident.Millis `json:"created"`
	Updated    ident.Millis `json:"updated"`
	FormerURLs []string     `json:"formerUrls,omitzero"`
	// Deleted is set on one that is kept only for its URL.
	Deleted bool `json:"deleted,omitzero"`
}

// Reference returns the sink of a message that is to go wherever the endpoint is when it is sent.
func (e *Endpoint) Reference() Sink {
	return Sink{URL: e.Sink.URL, Host: e.Sink.Host, Endpoint: registeredMark + e.ID}
}

// queueNames returns the endpoint's own queue, and that of the subscriptions which named its URL before it was registered.
func (e *Endpoint) queueNames() []string {
	return []string{queueName(e.Reference(), e.Client), queueName(e.Sink, e.Client)}
}

type endpointCommand struct {
	Endpoint Endpoint `json:"endpoint"`
	IsNew    bool     `json:"isNew,omitzero"`
}

func (o *Outbox) applyEndpoint(tx *store.Tx, c endpointCommand) error {
	e := c.Endpoint
	all, _ := endpoints.Get(tx, []byte(e.Client))
	live := slices.DeleteFunc(slices.Clone(all), func(other Endpoint) bool { return other.Deleted })
	i := slices.IndexFunc(all, func(other Endpoint) bool { return other.ID == e.ID && !other.Deleted })
	switch {
	case !c.IsNew && i < 0:
		return ErrNoEndpoint
	case c.IsNew && len(live) >= maxEndpoints:
		return ErrTooManyEndpoints
	case slices.ContainsFunc(live, func(other Endpoint) bool { return other.ID != e.ID && other.Sink.URL == e.Sink.URL }):
		return ErrEndpointExists
	case c.IsNew:
		all = append(all, e)
	default:
		before := all[i]
		e.FormerURLs = slices.DeleteFunc(before.FormerURLs, func(former string) bool { return former == e.Sink.URL })
		if before.Sink.URL != e.Sink.URL {
			// The first is the one that older subscriptions have, so it is the later ones that make room.
			e.FormerURLs = append(e.FormerURLs[:min(len(e.FormerURLs), maxFormerURLs-1)], before.Sink.URL)
		}
		all[i] = e
	}
	if len(all)-len(live) > maxDeletedEndpoints {
		oldest := slices.IndexFunc(all, func(other Endpoint) bool { return other.Deleted })
		all = slices.Delete(all, oldest, oldest+1)
	}
	o.saveEndpoints(tx, e.Client, all)
	for _, name := range e.queueNames() {
		o.forgetFailures(tx, e.Client, name, e.Deleted)
	}
	return nil
}

func (o *Outbox) saveEndpoints(tx *store.Tx, client string, all []Endpoint) {
	endpoints.Put(tx, []byte(client), all)
	tx.OnCommit(func() { o.endpoints.replace(client, all) })
}

// forgetFailures lets a queue start afresh, since what it has learned was about another URL or credential.
func (o *Outbox) forgetFailures(tx *store.Tx, client, name string, deleted bool) {
	if health, ok := queueHealths.Get(tx, healthKey(client, name)); ok && !deleted {
		health.HeldUntil = 0
		queueHealths.Put(tx, healthKey(client, name), health)
	} else {
		queueHealths.Delete(tx, healthKey(client, name))
	}
	tx.OnCommit(func() {
		o.withQueue(name, func(q *endpointQueue) { q.heldUntil, q.breaker = 0, breaker{} })
	})
}

// DeleteClient hides a client's endpoints and its event log, as a part of applying a command. A later client of the
// same name must inherit neither. Its last events still go to the endpoints' URLs, with their credentials.
func (o *Outbox) DeleteClient(tx *store.Tx, client string, _ ident.Millis) {
	if all, ok := endpoints.Get(tx, []byte(client)); ok {
		for i := range all {
			all[i].Deleted = true
		}
		o.saveEndpoints(tx, client, all)
	}
	inherited.Put(tx, []byte(client), uint64(counters.Count(tx, queuedCount, 0)))
}

// PutEndpoint registers an endpoint, or with an id changes one. An empty URL or a nil credential leaves that as it is.
func (o *Outbox) PutEndpoint(ctx context.Context, client, id, rawURL string, credential *Credential) (Endpoint, error) {
	now := ident.Now()
	e := Endpoint{ID: uuid.NewString(), Client: client, Created: now}
	if id != "" {
		var ok bool
		if e, ok = o.Endpoint(client, id); !ok {
			return e, ErrNoEndpoint
		}
	}
	before, err := o.credentialOf(&e)
	if err != nil {
		return e, err
	}
	sink, err := o.config.Sinks.New(ctx, cmp.Or(rawURL, e.Sink.URL), nil)
	if err != nil {
		return e, err
	}
	// Whoever has a token could otherwise move the endpoint to a host of their own, and be sent its secret.
	if moved := id != "" && origin(sink.URL) != origin(e.Sink.URL); moved && credential == nil && before.Type != NoAuth {
		return e, fmt.Errorf("%w: send auth again, since the endpoint moves to another host", ErrCredential)
	} else if moved {
		before = Credential{Type: NoAuth}
	}
	if credential == nil {
		credential = &before
	} else if err := credential.prepare(ctx, o.config.Sinks, before); err != nil {
		return e, err
	}
	plain, err := json.Marshal(credential)
	if err != nil {
		return e, err
	}
	sink.Secrets = o.config.Sinks.keys().Seal(plain, []byte(sink.URL))
	e.Sink, e.Auth, e.Updated = sink, credential.public(), now
	if err := o.commands.endpoint(endpointCommand{e, id == ""}); err != nil {
		return e, err
	}
	for _, name := range e.queueNames() {
		err = errors.Join(err, o.expedite(name))
	}
	return e, err
}

func origin(rawURL string) string {
	u, _ := url.Parse(rawURL) // It has been accepted as a sink.
	return strings.ToLower(u.Scheme + "://" + u.Host)
}

// DeleteEndpoint drops an endpoint's credential. What still refers to it goes to its last URL without one.
func (o *Outbox) DeleteEndpoint(client, id string) error {
	e, ok := o.Endpoint(client, id)
	if !ok {
		return ErrNoEndpoint
	}
	e.Deleted, e.Sink.Secrets, e.Auth = true, nil, Auth{Type: NoAuth}
	return o.commands.endpoint(endpointCommand{Endpoint: e})
}

// EndpointHealth says how deliveries to an endpoint are going.
func (o *Outbox) EndpointHealth(e *Endpoint) (Health, error) {
	var health queueHealth
	err := o.db.View(func(tx *store.Tx) error {
		for _, name := range e.queueNames() {
			health = health.merge(readHealth(tx, e.Client, name))
		}
		return nil
	})
	return Health(health), err
}

// resealEndpoints seals all credentials with the current key.
func (o *Outbox) resealEndpoints(ctx context.Context) error {
	// The copies in memory keep their old seal, which the ring still opens.
	return endpoints.Rewrite(ctx, o.db, func(all *[]Endpoint) (changed bool) {
		for i := range *all {
			changed = o.config.Sinks.Reseal(&(*all)[i].Sink) || changed
		}
		return changed
	})
}
