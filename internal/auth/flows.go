package auth

import (
	"cmp"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"swapd/internal/ident"
)

const (
	cibaGrantType      = "urn:openid:params:grant-type:ciba"
	jwtBearerGrantType = "urn:ietf:params:oauth:grant-type:jwt-bearer"

	cibaLifetime = 5 * time.Minute
	cibaInterval = 2 // Seconds between polls.
)

type tokenResponse struct {
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	ExpiresIn   int    `json:"expires_in"`
	Scope       string `json:"scope"`
	IDToken     string `json:"id_token,omitzero"`
}

func (i *Issuer) token(r *http.Request) (response tokenResponse, err error) {
	var g *Grant
	switch r.PostForm.Get("grant_type") {
	case "client_credentials":
		g, err = i.clientCredentials(r)
	case cibaGrantType:
		if g, err = i.poll(r); err == nil {
			response.IDToken, err = sign(i.signing, "JWT", i.claims(g, g.Client, tokenLifetime))
		}
	case jwtBearerGrantType:
		g, err = i.jwtBearer(r)
	case "":
		err = badRequest("invalid_request", "grant_type is missing: send a form with grant_type=client_credentials")
	default:
		err = badRequest("unsupported_grant_type", "grant_type must be client_credentials, "+cibaGrantType+" or "+jwtBearerGrantType)
	}
	if err != nil {
		return response, err
	}
	response.TokenType = "Bearer"
	response.ExpiresIn = int(tokenLifetime.Seconds())
	response.Scope = g.scopeParameter()
	response.AccessToken, err = i.accessToken(g, tokenLifetime)
	return response, err
}

func (i *Issuer) clientCredentials(r *http.Request) (*Grant, error) {
	c, err := i.authenticate(r)
	if err != nil {
		return nil, err
	}
	return i.grant(&c, r.PostForm.Get("scope"))
}

// grant gives a client the scopes that it asks for, or all of its own if it names none.
func (i *Issuer) grant(c *client, parameter string) (*Grant, error) {
	asked, purpose, err := splitScope(parameter)
	if err != nil {
		return nil, badRequest("invalid_scope", err.Error())
	}
	if purpose != "" && c.Purposes[purpose] == "" {
		return nil, badRequest("invalid_scope", "this client may not ask for the purpose "+purpose)
	}
	g := &Grant{Client: c.Name, Purpose: purpose}
	if len(asked) == 0 {
		g.Scopes = c.Scopes
	}
	for _, scope := range asked {
		// A client that asks for a whole API gets as much of it as it may have.
		allowed := slices.DeleteFunc(slices.Clone(i.registry.Scopes), func(known string) bool {
			return !Covers([]string{scope}, known) || !Covers(c.Scopes, known)
		})
		switch {
		case len(allowed) == 0:
			return nil, badRequest("invalid_scope", "this client may ask only for: "+strings.Join(c.Scopes, " "))
		case Covers(c.Scopes, scope):
			g.Scopes = append(g.Scopes, scope)
		default:
			g.Scopes = append(g.Scopes, allowed...)
		}
	}
	return g, nil
}

// threeLegged checks a request to act for the subscriber that hint names.
func (i *Issuer) threeLegged(c *client, flow, scope, hint string, unknown func(string) *oauthError) (*Grant, error) {
	if !slices.Contains(c.Grants, flow) {
		return nil, badRequest("unauthorized_client", "this client may not use the "+flow+" grant")
	}
	g, err := i.grant(c, scope)
	if err != nil {
		return nil, err
	}
	if g.Purpose == "" {
		return nil, badRequest("invalid_scope", "the scope must name a purpose, such as dpv:FraudPreventionAndDetection")
	}
	number, isTel := strings.CutPrefix(hint, "tel:")
	if g.Line, err = ident.ParseE164(number); err != nil || !isTel {
		return nil, badRequest("invalid_request", "name the subscriber as tel:+447700900123, with the + encoded as %2B in a form")
	}
	if !i.Serves(g.Line) {
		return nil, unknown("the number is not one of this operator's")
	}
	return g, nil
}

func invalidGrant(why string) *oauthError { return badRequest("invalid_grant", why) }

func (i *Issuer) jwtBearer(r *http.Request) (*Grant, error) {
	c, claims, err := i.assertion(r, r.PostForm.Get("assertion"), invalidGrant)
	if err != nil {
		return nil, err
	}
	g, err := i.threeLegged(&c, grantJWTBearer, cmp.Or(claims.Scope, r.PostForm.Get("scope")), claims.Subject, invalidGrant)
	if err != nil {
		return nil, err
	}
	consent, err := i.Consent(g)
	if err == nil && consent != Given {
		err = invalidGrant("the subscriber has not given consent for this purpose, or has objected")
	}
	return g, err
}

// cibaRequest travels sealed as the auth_req_id, so that any node can answer the poll.
type cibaRequest struct {
	ID         string       `json:"id"`
	Scope      string       `json:"scope"`
	Line       ident.Number `json:"line"`
	Generation int          `json:"generation"`
	Expires    ident.Millis `json:"expires"`
}

type cibaResponse struct {
	AuthReqID string `json:"auth_req_id"`
	ExpiresIn int    `json:"expires_in"`
	Interval  int    `json:"interval"`
}

func (i *Issuer) authorize(r *http.Request) (cibaResponse, error) {
	c, err := i.authenticate(r)
	if err != nil {
		return cibaResponse{}, err
	}
	unknown := func(why string) *oauthError { return badRequest("unknown_user_id", why) }
	g, err := i.threeLegged(&c, grantCIBA, r.PostForm.Get("scope"), r.PostForm.Get("login_hint"), unknown)
	if err != nil {
		return cibaResponse{}, err
	}
	plain, err := json.Marshal(cibaRequest{rand.Text(), g.scopeParameter(), g.Line, c.Generation, ident.Now().Add(cibaLifetime)})
	return cibaResponse{b64.EncodeToString(i.key.Seal(plain, []byte("ciba "+c.Name))), int(cibaLifetime.Seconds()), cibaInterval}, err
}

func (i *Issuer) poll(r *http.Request) (*Grant, error) {
	c, err := i.authenticate(r)
	if err != nil {
		return nil, err
	}
	var request cibaRequest
	sealed, _ := b64.DecodeString(r.PostForm.Get("auth_req_id"))
	if plain, err := i.key.Open(sealed, []byte("ciba "+c.Name)); err != nil || json.Unmarshal(plain, &request) != nil || request.Generation != c.Generation {
		return nil, invalidGrant("auth_req_id was not issued to this client")
	}
	if request.Expires < ident.Now() {
		return nil, badRequest("expired_token", "auth_req_id has expired: start again")
	}
	g, err := i.threeLegged(&c, grantCIBA, request.Scope, "tel:"+request.Line.String(), invalidGrant)
	if err != nil {
		return nil, err
	}
	switch consent, err := i.Consent(g); {
	case err != nil:
		return nil, err
	case consent == Pending:
		return nil, badRequest("authorization_pending", "the subscriber has not given consent yet")
	case consent == Refused:
		return nil, badRequest("access_denied", "the subscriber has refused consent, or has objected")
	}
	if err = i.useOnlyOnce("ciba "+request.ID, request.Expires); errors.Is(err, errUsed) {
		err = invalidGrant("auth_req_id has been used before")
	}
	return g, err
}
