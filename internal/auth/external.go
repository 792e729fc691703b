package auth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/valyala/fastjson"
	"golang.org/x/time/rate"
)

const (
	// How long a verdict is trusted, and so how long a withdrawn key or revoked token may still work.
	signatureCacheTTL     = time.Minute
	introspectionCacheTTL = 30 * time.Second

	issuerTimeout     = 5 * time.Second
	maxIssuerResponse = 1 << 20
	// maxIntrospections keeps a flood of made-up tokens from reaching the issuer all at once.
	maxIntrospections = 64
)

// ExternalConfig describes the operator's own OpenID Connect server.
type ExternalConfig struct {
	URL, Audience string
	// ClientClaim and PhoneClaim are dotted paths into a token's claims.
	ClientClaim, PhoneClaim string
	// TwoLeggedClaim, as NAME or NAME=VALUE, is what marks a client's own token. If it is empty, the marks of the
	// common issuers are looked for.
	TwoLeggedClaim string
	// IntrospectAs and its secret are swapd's own credentials there. Without them opaque tokens are refused.
	IntrospectAs, IntrospectSecret string
	Transport                      http.RoundTripper
	Log                            *slog.Logger
}

// ExternalIssuer verifies the tokens of the operator's server. It first contacts it when it sees a token.
type ExternalIssuer struct {
	config         ExternalConfig
	client         *http.Client
	keys           keyCache
	introspections chan struct{}
}

// NewExternalIssuer returns the source for an issuer.
func NewExternalIssuer(config ExternalConfig) (*ExternalIssuer, error) {
	if u, err := url.Parse(config.URL); err != nil || u.Host == "" || u.Scheme != "https" && (u.Scheme != "http" || !isLoopback(u)) {
		return nil, errors.New("--issuer must be an https URL, or http on loopback")
	}
	if config.Audience == "" {
		return nil, errors.New("--issuer needs --audience: what its tokens for this service have as aud")
	}
	o := &ExternalIssuer{config: config, introspections: make(chan struct{}, maxIntrospections)}
	o.client = &http.Client{Transport: config.Transport, Timeout: issuerTimeout}
	o.keys.refreshes = rate.NewLimiter(rate.Every(refreshInterval), refreshBurst)
	return o, nil
}

func (o *ExternalIssuer) current(g *Grant, c *client) bool {
	return !c.Removed && (c.RevokedAt == 0 || !g.undated && g.Issued > c.RevokedAt)
}

func (o *ExternalIssuer) check(ctx context.Context, token string) (*Grant, time.Duration, error) {
	signed, err := jose.ParseSignedCompact(token, asymmetric)
	var otherAlgorithm *jose.ErrUnexpectedSignatureAlgorithm
	switch {
	case err == nil:
		claims, err := o.verifySignature(ctx, signed)
		if err != nil {
			return nil, 0, err
		}
		headerType, _ := signed.Signatures[0].Header.ExtraHeaders[jose.HeaderType].(string)
		g, err := o.grant(claims, outsideClaims{headerType: headerType})
		if errors.Is(err, errLacksClaims) && o.config.IntrospectAs != "" {
			// Keycloak's lightweight tokens leave most claims to introspection.
			return o.checkByIntrospection(ctx, token, outsideClaims{introspected: true, needsAudience: !fastjson.Exists(claims, "aud")})
		}
		return g, signatureCacheTTL, err
	case errors.As(err, &otherAlgorithm):
		return nil, 0, fmt.Errorf("%w: it is not signed with an accepted algorithm, and may be a refresh token", ErrToken)
	case o.config.IntrospectAs == "":
		return nil, 0, fmt.Errorf("%w: it is not a JWT", ErrToken)
	}
	return o.checkByIntrospection(ctx, token, outsideClaims{introspected: true})
}

func (o *ExternalIssuer) checkByIntrospection(ctx context.Context, token string, expected outsideClaims) (*Grant, time.Duration, error) {
	claims, err := o.introspect(ctx, token)
	if err != nil {
		return nil, 0, err
	}
	g, err := o.grant(claims, expected)
	return g, introspectionCacheTTL, err
}

// introspect asks the issuer about an opaque token, by RFC 7662.
func (o *ExternalIssuer) introspect(ctx context.Context, token string) ([]byte, error) {
	select {
	case o.introspections <- struct{}{}:
		defer func() { <-o.introspections }()
	case <-time.After(issuerTimeout):
		return nil, ErrUnavailable
	}
	known, err := o.metadata(ctx, false)
	if err != nil {
		return nil, err
	}
	body := url.Values{"token": {token}, "token_type_hint": {"access_token"}}.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, known.Introspection, strings.NewReader(body))
	if err != nil {
		return nil, o.unavailable(err)
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth(url.QueryEscape(o.config.IntrospectAs), url.QueryEscape(o.config.IntrospectSecret))
	claims, err := o.fetch(request)
	if err == nil && !fastjson.Exists(claims, "active") {
		err = errors.New("the answer has no active member")
	}
	if err != nil {
		return nil, o.unavailable(fmt.Errorf("introspection: %w", err))
	}
	return claims, nil
}

func (o *ExternalIssuer) fetch(request *http.Request) ([]byte, error) {
	response, err := o.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %d", request.URL.Host, response.StatusCode)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxIssuerResponse))
}
