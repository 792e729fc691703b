package delivery

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/time/rate"
)

const (
	// assumedTokenLife is for a token that does not say.
	assumedTokenLife = 5 * time.Minute
	// A sink that refuses every token must not turn each event into a request for another.
	tokenRequestInterval = time.Second
	tokenRequestBurst    = 5
)

// tokenError says why an endpoint's OAuth token could not be had.
type tokenError struct{ failure }

// tokenCache holds an endpoint's OAuth token. Each node has its own.
type tokenCache struct {
	current atomic.Pointer[accessToken]

	fetching sync.Mutex
	requests *rate.Limiter
	err      error // Of the latest request.
}

type accessToken struct {
	text             string
	renewAt, expires time.Time
}

// cached returns the token, unless it is time for another.
func (t *tokenCache) cached() string {
	if token := t.current.Load(); token != nil && time.Now().Before(token.renewAt) {
		return token.text
	}
	return ""
}

// refused notes that the sink has answered a token with 401.
func (t *tokenCache) refused(text string) {
	if token := t.current.Load(); token != nil && token.text == text {
		t.current.CompareAndSwap(token, &accessToken{text: text, expires: token.expires})
	}
}

// get returns a new token. If it cannot have one now, it returns the old one for as long as that lasts.
func (t *tokenCache) get(ctx context.Context, c *Credential, client sinkClient) (string, error) {
	t.fetching.Lock()
	defer t.fetching.Unlock()
	if t.requests == nil {
		t.requests = rate.NewLimiter(rate.Every(tokenRequestInterval), tokenRequestBurst)
	}
	if t.cached() == "" && ctx.Err() == nil && t.requests.Allow() {
		var token *accessToken
		if token, t.err = requestToken(ctx, c, client); t.err == nil {
			t.current.Store(token)
		}
	}
	switch token := t.current.Load(); {
	case token != nil && time.Now().Before(token.expires):
		return token.text, nil
	case t.err != nil:
		return "", t.err
	}
	return "", tokenError{"the token URL gives tokens that expire too soon to be used"}
}

func requestToken(ctx context.Context, c *Credential, client sinkClient) (*accessToken, error) {
	config := clientcredentials.Config{ClientID: c.ClientID, ClientSecret: c.ClientSecret, TokenURL: c.TokenURL, Scopes: strings.Fields(c.Scope)}
	if c.PrivateKeyJWT != nil {
		assertion, err := c.assertion()
		if err != nil {
			return nil, tokenError{"the private key cannot sign"}
		}
		config.AuthStyle = oauth2.AuthStyleInParams
		config.EndpointParams = url.Values{"client_assertion_type": {"urn:ietf:params:oauth:client-assertion-type:jwt-bearer"}, "client_assertion": {assertion}}
	}
	asked := time.Now()
	guarded := &http.Client{Transport: client, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	token, err := config.Token(context.WithValue(ctx, oauth2.HTTPClient, guarded))
	var refusal *oauth2.RetrieveError
	switch {
	case errors.As(err, &refusal): // Its own text has the whole body.
		return nil, tokenError{failure("the token URL answered " + strconv.Itoa(refusal.Response.StatusCode))}
	case errors.As(err, new(*url.Error)):
		return nil, tokenError{failure("the token URL cannot be reached: " + describe(err))}
	case err != nil || !FitsHeader(token.AccessToken, maxSecret):
		return nil, tokenError{"the token URL's answer holds no usable access token"}
	}
	life := assumedTokenLife
	if !token.Expiry.IsZero() {
		life = time.Until(token.Expiry)
	}
	return &accessToken{text: token.AccessToken, renewAt: asked.Add(life * 3 / 4), expires: asked.Add(life)}, nil
}
