package broker

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/sasl"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/sync/singleflight"
)

const (
	maxTokenBytes = 64 << 10
	tokenTimeout  = 10 * time.Second
	// assumedTokenLife is for an endpoint that does not say when its tokens expire.
	assumedTokenLife = 2 * time.Minute
	// tokenRetry is the least time between two requests to the endpoint.
	tokenRetry = time.Second
	// renewalWait is how long a login waits for a new token while the old one is still good.
	renewalWait = 500 * time.Millisecond
)

// The forms of a token and of an extension (RFC 7628). Neither can hold the separator.
var (
	tokenForm     = regexp.MustCompile(`^[!-~]+$`)
	extensionForm = regexp.MustCompile(`^[A-Za-z]+=[ -~]+$`)
)

// OAuthConfig says where the tokens for SASL OAUTHBEARER come from: an endpoint, or a file.
type OAuthConfig struct {
	TokenURL string
	Scopes   []string
	// Roots is nil for the system's certificate authorities.
	Roots     *x509.CertPool
	TokenFile string
	// Extensions are sent with the token, each as NAME=VALUE.
	Extensions []string
}

func (c OAuthConfig) isSet() bool {
	return c.TokenURL != "" || c.TokenFile != "" || len(c.Scopes) > 0 || len(c.Extensions) > 0
}

// tokenSource gives the token for a login.
type tokenSource interface {
	token(ctx context.Context) (string, error)
	// forget is called when a broker has refused the token.
	forget()
}

// oauthBearer is the SASL mechanism OAUTHBEARER.
type oauthBearer struct {
	tokens     tokenSource
	extensions []string
}

func newOAuthBearer(config Config) (sasl.Mechanism, error) {
	oauth := config.OAuth
	for _, extension := range oauth.Extensions {
		if !extensionForm.MatchString(extension) || strings.HasPrefix(extension, "auth=") {
			return nil, fmt.Errorf("--kafka-extension takes NAME=VALUE, with a name of letters other than auth, not %q", extension)
		}
	}
	switch {
	case oauth.TokenURL != "" && oauth.TokenFile != "":
		return nil, errors.New("use either --kafka-token-url or --kafka-token-file, not both")
	case oauth.TokenURL == "" && oauth.TokenFile == "":
		return nil, errors.New("--kafka-sasl oauthbearer needs either --kafka-token-url or --kafka-token-file")
	case oauth.TokenFile != "":
		return &oauthBearer{tokenFile(oauth.TokenFile), oauth.Extensions}, nil
	case config.User == "" || config.Password == "":
		return nil, errors.New("--kafka-token-url needs the client's id in --kafka-user, and its secret in SWAPD_KAFKA_PASSWORD or SWAPD_KAFKA_PASSWORD_FILE")
	}
	return &oauthBearer{newTokenEndpoint(config), oauth.Extensions}, nil
}

func (*oauthBearer) Name() string { return "OAUTHBEARER" }

func (b *oauthBearer) Start(ctx context.Context) (sasl.StateMachine, []byte, error) {
	token, err := b.tokens.token(ctx)
	if err != nil {
		return nil, nil, err
	}
	if len(token) > maxTokenBytes || !tokenForm.MatchString(token) {
		return nil, nil, fmt.Errorf("the token from --kafka-token-file or --kafka-token-url must be one word of up to %d KiB, with no JSON or Bearer around it", maxTokenBytes>>10)
	}
	fields := append([]string{"n,,", "auth=Bearer " + token}, b.extensions...)
	return b, []byte(strings.Join(fields, "\x01") + "\x01\x01"), nil
}

// Next ends the login. A challenge is a refusal, and the broker gives its verdict once that has been acknowledged.
func (*oauthBearer) Next(_ context.Context, challenge []byte) (done bool, reply []byte, err error) {
	return len(challenge) == 0, []byte{1}, nil
}

// tokenFile is the path of a file that another program keeps fresh. It is read for each login.
type tokenFile string

func (path tokenFile) token(context.Context) (string, error) {
	file, err := os.Open(string(path))
	if err != nil {
		return "", fmt.Errorf("--kafka-token-file: %w", err)
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, 2*maxTokenBytes))
	if err != nil {
		return "", fmt.Errorf("--kafka-token-file: %w", err)
	}
	token := strings.Trim(string(data), "\ufeff \t\r\n")
	if token == "" {
		return "", fmt.Errorf("--kafka-token-file: %s is empty", path)
	}
	return token, nil
}

func (tokenFile) forget() {}

// tokenEndpoint gets tokens with the client credentials grant. It asks for a new one when the old one is half used
// up, so that an outage of the endpoint does no harm until the other half has gone.
type tokenEndpoint struct {
	grant    clientcredentials.Config
	client   *http.Client
	requests singleflight.Group

	mu                        sync.Mutex
	current                   string
	askedAt, renewAt, expires time.Time
	err                       error // Of the latest request.
}

func newTokenEndpoint(config Config) *tokenEndpoint {
	return &tokenEndpoint{
		grant: clientcredentials.Config{ClientID: config.User, ClientSecret: config.Password, TokenURL: config.OAuth.TokenURL, Scopes: config.OAuth.Scopes},
		client: &http.Client{
			Transport: &http.Transport{
				Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true,
				TLSClientConfig: &tls.Config{RootCAs: config.OAuth.Roots, MinVersion: tls.VersionTLS12},
			},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}
}

func (e *tokenEndpoint) token(ctx context.Context) (string, error) {
	e.mu.Lock()
	now := time.Now()
	due := now.After(e.renewAt) && now.Sub(e.askedAt) > tokenRetry
	usable := now.Before(e.expires)
	e.mu.Unlock()
	if usable {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, renewalWait)
		defer cancel()
	}
	if due {
		select {
		case <-e.requests.DoChan("", func() (any, error) { e.renew(); return nil, nil }):
		case <-ctx.Done():
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case time.Now().Before(e.expires):
		return e.current, nil
	case e.err != nil:
		return "", e.err
	}
	return "", errors.New("--kafka-token-url has not given a token that is still valid")
}

// renew is not tied to the login that asked for it, since others may be waiting too.
func (e *tokenEndpoint) renew() {
	ctx, cancel := context.WithTimeout(context.WithValue(context.Background(), oauth2.HTTPClient, e.client), tokenTimeout)
	defer cancel()
	token, err := e.grant.Token(ctx)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.askedAt = time.Now()
	var refusal *oauth2.RetrieveError
	switch {
	case errors.As(err, &refusal): // Its own text has the whole body, which may repeat the secret.
		e.err = fmt.Errorf("--kafka-token-url answered %d %.100q; check --kafka-user, SWAPD_KAFKA_PASSWORD and --kafka-scope",
			refusal.Response.StatusCode, refusal.ErrorCode)
	case err != nil:
		e.err = fmt.Errorf("--kafka-token-url: %w", err)
	default:
		life := assumedTokenLife
		if !token.Expiry.IsZero() {
			life = time.Until(token.Expiry)
		}
		e.current, e.err = token.AccessToken, nil
		e.renewAt, e.expires = e.askedAt.Add(life/2), e.askedAt.Add(life)
	}
}

func (e *tokenEndpoint) forget() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.renewAt = time.Time{}
}
