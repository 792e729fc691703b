package auth

import (
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"swapd/internal/ident"
)

const (
	cibaLifetime = 5 * time.Minute
	cibaInterval = 2 // Seconds between polls.
)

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
	scope, hint, err := i.cibaParameters(r, &c)
	if err != nil {
		return cibaResponse{}, err
	}
	unknown := func(why string) *oauthError { return badRequest("unknown_user_id", why) }
	g, err := i.threeLegged(&c, grantCIBA, scope, hint, unknown)
	if err != nil {
		return cibaResponse{}, err
	}
	plain, err := json.Marshal(cibaRequest{rand.Text(), g.scopeParameter(), g.Line, c.Generation, ident.Now().Add(cibaLifetime)})
	sealed := i.currentKeys().sealing.Seal(plain, []byte("ciba "+c.Name))
	return cibaResponse{b64.EncodeToString(sealed), int(cibaLifetime.Seconds()), cibaInterval}, err
}

// cibaParameters returns the scope and login_hint. If the request is signed, nothing beside the signed part counts.
func (i *Issuer) cibaParameters(r *http.Request, c *client) (scope, hint string, err error) {
	form := r.PostForm
	switch {
	case form.Has("request_uri"):
		return "", "", badRequest("invalid_request", "request_uri is not supported: send the signed request as request")
	case form.Has("request"):
		invalid := func(why string) *oauthError { return badRequest("invalid_request_object", why) }
		signer, claims, err := i.verifyJWT(r, "request", invalid)
		if err == nil && signer.Name != c.Name {
			err = invalid("the request's iss must be the client that sends it")
		}
		return claims.Scope, claims.LoginHint, err
	}
	hint = form.Get("login_hint")
	if number, ok := strings.CutPrefix(hint, "phone_number:"); ok { // As Telefónica's SDK writes it.
		hint = "tel:" + number
	}
	return scopeIn(form), hint, nil
}

func (i *Issuer) poll(r *http.Request) (*Grant, error) {
	c, err := i.authenticate(r)
	if err != nil {
		return nil, err
	}
	var request cibaRequest
	sealed, _ := b64.DecodeString(r.PostForm.Get("auth_req_id"))
	plain, err := i.currentKeys().sealing.Open(sealed, []byte("ciba "+c.Name))
	if err != nil || json.Unmarshal(plain, &request) != nil || request.Generation != c.Generation {
		return nil, invalidGrant("auth_req_id was not issued to this client, or has been revoked")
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
