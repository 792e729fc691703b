package auth

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"swapd/internal/ident"
)

const (
	maxToken = 16 << 10
	// cachedTokens bounds the tokens that are remembered as verified. Checking a signature costs several
	// times as much as the rest of a request.
	cachedTokens = 50_000
)

// Source is an issuer whose tokens are accepted: the built-in one, or the operator's.
type Source interface {
	// check verifies a token, and says for how long that can be trusted.
	check(ctx context.Context, token string) (*Grant, time.Duration, error)
	// current reports whether a grant has survived what has happened to its client since.
	current(*Grant, *client) bool
}

// Gate verifies the tokens of requests, and applies rate limits.
type Gate struct {
	source    Source
	registry  *Registry
	consent   func(*Grant) (Consent, error)
	rateLimit float64
	limiters  *limiters
	verified  *lru.Cache[string, verified]
}

type verified struct {
	grant *Grant
	until ident.Millis
}

// NewGate returns a gate. rateLimit applies to each client without one of its own; 0 is none.
func NewGate(source Source, registry *Registry, consent func(*Grant) (Consent, error), rateLimit float64) *Gate {
	cache, _ := lru.New[string, verified](cachedTokens) // Fails only on a size below 1.
	return &Gate{source, registry, consent, rateLimit, newLimiters(), cache}
}

// Verify returns what a token allows now. The grant is shared: do not change it.
func (g *Gate) Verify(ctx context.Context, token string) (*Grant, error) {
	if len(token) > maxToken {
		return nil, fmt.Errorf("%w: it is over the limit of 16 KiB", ErrToken)
	}
	now := ident.Now()
	v, ok := g.verified.Get(token)
	if !ok || now >= v.until {
		grant, trust, err := g.source.check(ctx, token)
		if err != nil {
			return nil, err
		}
		v = verified{grant, now.Add(trust)}
		g.verified.Add(strings.Clone(token), v)
	}
	if now >= v.grant.Expires {
		return nil, fmt.Errorf("%w: it has expired", ErrToken)
	}
	grant, err := g.applyClient(ctx, v.grant)
	if err != nil || grant.Line == 0 {
		return grant, err
	}
	consent, err := g.consent(grant)
	if err == nil && consent != Given {
		err = fmt.Errorf("%w: the subscriber's consent is missing or has been withdrawn", ErrToken)
	}
	return grant, err
}

// applyClient holds a grant to what the operator has decided about its client since.
func (g *Gate) applyClient(ctx context.Context, grant *Grant) (*Grant, error) {
	c := g.registry.get(grant.Client)
	if !g.source.current(grant, &c) && g.registry.log.Sync(ctx) == nil {
		c = g.registry.get(grant.Client) // Another node may have only just changed it.
	}
	switch {
	case !g.source.current(grant, &c):
		return nil, fmt.Errorf("%w: it has been revoked, its client has been removed, or the key has been rotated", ErrToken)
	case grant.Line == 0 && !c.mayBeTwoLegged():
		return nil, fmt.Errorf("%w: this client may have only three-legged tokens", ErrToken)
	case !c.mayBeTwoLegged() && len(c.Purposes) > 0 && c.Purposes[grant.Purpose] == "":
		// It could otherwise avoid the need for consent by naming no purpose, or one of its own making.
		return nil, fmt.Errorf("%w: its scope must name one of the client's purposes", ErrToken)
	case len(c.Withdrawn) == 0:
		return grant, nil
	case slices.Contains(c.Withdrawn, grant.Purpose):
		return nil, fmt.Errorf("%w: the operator has withdrawn its purpose from this client", ErrToken)
	}
	narrowed := *grant
	narrowed.withdrawn = c.Withdrawn
	return &narrowed, nil
}

// Throttle counts a request against its client's limit, and returns the seconds to wait if it is over.
func (g *Gate) Throttle(client string) int {
	if limit, burst := g.limitOf(client); limit > 0 {
		return g.limiters.retryAfter(client, limit, burst)
	}
	return 0
}

// Charge counts more requests against a client's limit, even if that puts it in debt. Later requests wait until that is
// paid, so a batch may be larger than the burst.
func (g *Gate) Charge(client string, requests int) {
	limit, burst := g.limitOf(client)
	for ; limit > 0 && requests > 0; requests -= burst {
		g.limiters.get(client, limit, burst).ReserveN(time.Now(), min(requests, burst))
	}
}

// limitOf returns a client's requests per second, or 0 if it has no limit.
func (g *Gate) limitOf(client string) (limit float64, burst int) {
	limit = g.rateLimit
	if own := g.registry.Settings(client).RateLimit; own != nil {
		limit = *own
	}
	return limit, int(math.Ceil(min(limit, math.MaxInt32)))
}
