package auth

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"swapd/internal/ident"
)

const (
	cibaGrantType      = "urn:openid:params:grant-type:ciba"
	jwtBearerGrantType = "urn:ietf:params:oauth:grant-type:jwt-bearer"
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
			response.IDToken, err = sign(i.currentKeys().signing, "JWT", i.claims(g, g.Client, tokenLifetime))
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
	if !c.mayBeTwoLegged() {
		return nil, badRequest("unauthorized_client", "this client may have only three-legged tokens")
	}
	return i.grant(&c, scopeIn(r.PostForm))
}

// scopeIn returns a form's scope. Telefónica's SDK sends it as purpose.
func scopeIn(form url.Values) string { return form.Get("purpose") + " " + form.Get("scope") }

// grant gives a client the scopes that it asks for, or all of its own if it names none.
func (i *Issuer) grant(c *client, parameter string) (*Grant, error) {
	asked, purpose, err := splitScope(parameter)
	if err != nil {
		return nil, badRequest("invalid_scope", err.Error())
	}
	if purpose != "" && c.Purposes[purpose] == "" {
		return nil, badRequest("invalid_scope", "this client may not ask for the purpose "+purpose)
	}
	g := &Grant{Client: c.Name, Purpose: purpose, generation: c.Generation}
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
	// The assertion is login enough. A login that comes with it must still be right, and the same client's.
	named := r.PostForm.Get("client_id")
	if hasLogin(r) {
		c, err := i.authenticate(r)
		if err != nil {
			return nil, err
		}
		named = c.Name
	}
	c, claims, err := i.verifyJWT(r, "assertion", func(why string) *oauthError { return invalidGrant(why).asFailedLogin() })
	if err != nil {
		return nil, err
	}
	if named != "" && named != c.Name {
		return nil, invalidGrant("the assertion's iss must be the client that sends it")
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
