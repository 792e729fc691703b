package delivery

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// The types of credential.
const (
	NoAuth     = "none"
	BearerAuth = "bearer"
	BasicAuth  = "basic"
	HeaderAuth = "header"
	OAuth2Auth = "oauth2"
)

const maxSecret = 8 << 10

// ErrCredential is wrapped by the errors of a credential that cannot be used.
var ErrCredential = errors.New("the credential is not acceptable")

// Credential is how swapd proves itself to an endpoint. It is stored sealed.
type Credential struct {
	Type string `json:"type"`

	Token string `json:"token,omitzero"`

	Username string `json:"username,omitzero"`
	Password string `json:"password,omitzero"`

	Name  string `json:"name,omitzero"`
	Value string `json:"value,omitzero"`

	TokenURL     string `json:"tokenUrl,omitzero"`
	ClientID     string `json:"clientId,omitzero"`
	ClientSecret string `json:"clientSecret,omitzero"`
	Scope        string `json:"scope,omitzero"`
	// PrivateKeyJWT is a private key in PEM, or true for one that swapd is to make.
	PrivateKeyJWT jsontext.Value `json:"private_key_jwt,omitzero"`
	KeyID         string         `json:"keyId,omitzero"`
}

// Auth is the part of a credential that is no secret.
type Auth struct {
	Type     string `json:"type"`
	Username string `json:"username,omitzero"`
	Name     string `json:"name,omitzero"`
	TokenURL string `json:"tokenUrl,omitzero"`
	ClientID string `json:"clientId,omitzero"`
	Scope    string `json:"scope,omitzero"`
	// Keys is the JWK set that verifies swapd's assertions.
	Keys jsontext.Value `json:"jwks,omitzero"`
}

func (c *Credential) public() Auth {
	return Auth{Type: c.Type, Username: c.Username, Name: c.Name, TokenURL: c.TokenURL, ClientID: c.ClientID, Scope: c.Scope, Keys: c.publicKeys()}
}

// prepare checks a new credential, and drops what does not belong to its type. before is the one that it replaces.
func (c *Credential) prepare(ctx context.Context, sinks *Sinks, before Credential) (err error) {
	switch c.Type {
	case NoAuth:
		if c.Token+c.Password+c.Value+c.ClientSecret != "" {
			err = errors.New("the type none takes no secret")
		}
		*c = Credential{Type: c.Type}
	case BearerAuth:
		*c = Credential{Type: c.Type, Token: c.Token}
		if err = requireHeaderText("token", c.Token); strings.HasPrefix(strings.ToLower(c.Token), "bearer ") {
			err = errors.New("give the token without the word Bearer")
		}
	case BasicAuth:
		*c = Credential{Type: c.Type, Username: c.Username, Password: c.Password}
		if c.Username == "" || c.Password == "" || strings.Contains(c.Username, ":") || len(c.Username)+len(c.Password) > maxSecret {
			err = errors.New("basic needs a username without a colon and a password, of 8 KiB together at most")
		}
	case HeaderAuth:
		*c = Credential{Type: c.Type, Name: c.Name, Value: c.Value}
		if err = errors.Join(requireHeaderText("name", c.Name), requireHeaderText("value", c.Value)); err == nil && !strings.EqualFold(c.Name, "Authorization") {
			err = CheckHeaders(map[string]string{c.Name: ""})
		}
	case OAuth2Auth:
		*c = Credential{Type: c.Type, TokenURL: c.TokenURL, ClientID: c.ClientID, ClientSecret: c.ClientSecret, Scope: c.Scope, PrivateKeyJWT: c.PrivateKeyJWT, KeyID: c.KeyID}
		err = c.prepareOAuth(ctx, sinks, before)
	default:
		err = errors.New("auth.type must be bearer, basic, header, oauth2 or none")
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrCredential, err)
	}
	return nil
}

func requireHeaderText(name, value string) error {
	if strings.TrimSpace(value) == "" || !FitsHeader(value, maxSecret) {
		return fmt.Errorf("auth.%s is required: printable ASCII, 8 KiB at most", name)
	}
	return nil
}

func (c *Credential) prepareOAuth(ctx context.Context, sinks *Sinks, before Credential) error {
	switch {
	case c.TokenURL == "" || c.ClientID == "":
		return errors.New("oauth2 needs tokenUrl and clientId")
	case (c.ClientSecret == "") == (c.PrivateKeyJWT == nil):
		return errors.New("oauth2 needs either clientSecret or private_key_jwt")
	case len(c.ClientID)+len(c.ClientSecret)+len(c.Scope)+len(c.KeyID) > maxSecret:
		return errors.New("clientId, clientSecret, scope and keyId may be 8 KiB together")
	}
	if _, err := sinks.New(ctx, c.TokenURL, nil); err != nil {
		return fmt.Errorf("tokenUrl must follow the rules for a sink, and %w", err)
	}
	if c.PrivateKeyJWT == nil {
		return nil
	}
	return c.prepareKey(before)
}

func (o *Outbox) credentialOf(e *Endpoint) (c Credential, err error) {
	if e.Sink.Secrets == nil {
		return Credential{Type: NoAuth}, nil
	}
	plain, err := o.config.Sinks.keys().Open(e.Sink.Secrets, []byte(e.Sink.URL))
	if err == nil {
		err = json.Unmarshal(plain, &c)
	}
	return c, err
}

// authorize adds an endpoint's credential to a request. It returns the OAuth token, if it has used one.
func (o *Outbox) authorize(request *http.Request, e *liveEndpoint) (token string, err error) {
	if token = e.tokens.cached(); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
		return token, nil
	}
	c, err := o.credentialOf(&e.Endpoint)
	switch c.Type {
	case BearerAuth:
		request.Header.Set("Authorization", "Bearer "+c.Token)
	case BasicAuth:
		request.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(c.Username+":"+c.Password)))
	case HeaderAuth:
		request.Header.Set(c.Name, c.Value)
	case OAuth2Auth:
		token, err = e.tokens.get(request.Context(), &c, o.guarded)
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return token, err
}
