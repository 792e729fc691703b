package auth

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/time/rate"

	"swapd/internal/worker"
)

const (
	// Keys are fetched again after keysFresh, and outlast an outage of the issuer until keysUsable.
	keysFresh  = 5 * time.Minute
	keysUsable = time.Hour
	// A token with an unknown key may mean a rotation, or just someone making tokens up.
	refreshInterval = 2 * time.Second
	refreshBurst    = 3
)

// providerMetadata holds the issuer's discovery document and signing keys.
type providerMetadata struct {
	KeysURL       string `json:"jwks_uri"`
	Introspection string `json:"introspection_endpoint"`

	keys    []jose.JSONWebKey
	fetched time.Time
}

// keyCache replaces go-oidc's key set, which refreshes without limit and reports an outage as a bad signature.
type keyCache struct {
	known     atomic.Pointer[providerMetadata]
	refreshes *rate.Limiter

	fetching sync.Mutex
	failure  error // Of the latest fetch.

	logging  sync.Mutex
	errorLog worker.ErrorLogger
}

func (o *ExternalIssuer) verifySignature(ctx context.Context, signed *jose.JSONWebSignature) ([]byte, error) {
	header := signed.Signatures[0].Header
	for _, renew := range []bool{false, true} {
		known, err := o.metadata(ctx, renew)
		if err != nil {
			return nil, err
		}
		for _, key := range known.keys {
			if key.KeyID != header.KeyID && header.KeyID != "" || key.Algorithm != "" && key.Algorithm != header.Algorithm {
				continue
			}
			if claims, err := signed.Verify(key); err == nil {
				return claims, nil
			}
		}
	}
	return nil, fmt.Errorf("%w: it is not signed with one of the issuer's keys", ErrToken)
}

// metadata returns the issuer's settings and keys. With renew they are as recent as the limit allows.
func (o *ExternalIssuer) metadata(ctx context.Context, renew bool) (*providerMetadata, error) {
	c := &o.keys
	known := c.known.Load()
	usable := !renew && known != nil && time.Since(known.fetched) < keysUsable
	switch {
	case usable && time.Since(known.fetched) < keysFresh:
		return known, nil
	case !usable:
		c.fetching.Lock()
	case !c.fetching.TryLock():
		return known, nil
	}
	defer c.fetching.Unlock()

	if latest := c.known.Load(); latest != known {
		return latest, nil
	}
	if c.refreshes.Allow() {
		var fetched *providerMetadata
		fetched, c.failure = o.download(context.WithoutCancel(ctx))
		if c.failure == nil {
			c.known.Store(fetched)
			known = fetched
		}
	}
	if c.failure != nil && !usable || known == nil {
		return nil, o.unavailable(c.failure)
	}
	return known, nil
}

func (o *ExternalIssuer) download(ctx context.Context) (*providerMetadata, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, o.client), o.config.URL)
	if err != nil {
		return nil, err
	}
	p := &providerMetadata{fetched: time.Now()}
	if err := provider.Claims(p); err != nil || p.KeysURL == "" {
		return p, err // It has opaque tokens only.
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, p.KeysURL, nil)
	if err != nil {
		return nil, err
	}
	data, err := o.fetch(request)
	var set struct {
		Keys []jsontext.Value `json:"keys"`
	}
	if err = errors.Join(err, json.Unmarshal(data, &set)); err != nil {
		return nil, fmt.Errorf("its keys: %w", err)
	}
	for _, text := range set.Keys {
		// One key of a kind that we do not know must not spoil the others.
		if key := (jose.JSONWebKey{}); key.UnmarshalJSON(text) == nil && key.IsPublic() && key.Use != "enc" {
			p.keys = append(p.keys, key)
		}
	}
	return p, nil
}

// unavailable logs the cause, which is for the operator and not for the caller.
func (o *ExternalIssuer) unavailable(cause error) error {
	o.keys.logging.Lock()
	defer o.keys.logging.Unlock()
	o.keys.errorLog.Report(o.config.Log, "asking the token issuer", cause)
	return ErrUnavailable
}
