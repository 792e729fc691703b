package auth

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/valyala/fastjson"

	"swapd/internal/ident"
)

// outsideClaims is what the operator's server says of a token, in a JWT or by introspection.
type outsideClaims struct {
	*fastjson.Value
	// headerType is a JWT's typ.
	headerType string
	// introspected claims may lack those that a JWT must have, as the issuer has checked them.
	introspected bool
	// needsAudience is for the introspection of a JWT that had none.
	needsAudience bool
}

// errLacksClaims is wrapped if a token may be good, and does not say enough.
var errLacksClaims = errors.New("a lightweight token needs --introspection-client")

// at returns the claim of a name, or else the one at that dotted path.
func (c outsideClaims) at(path string) *fastjson.Value {
	if whole := c.Get(path); whole != nil {
		return whole
	}
	return c.Get(strings.Split(path, ".")...)
}

// texts reads a claim that is a string or a list of them.
func (c outsideClaims) texts(path string) (all []string) {
	claim := c.at(path)
	for _, item := range append(claim.GetArray(), claim) {
		if item != nil && item.Type() == fastjson.TypeString {
			all = append(all, string(item.GetStringBytes()))
		}
	}
	return all
}

func (c outsideClaims) text(name string) string { return string(c.GetStringBytes(name)) }

func (c outsideClaims) time(name string) ident.Millis {
	return ident.Millis(min(c.GetFloat64(name), 1e12) * 1000)
}

func (c outsideClaims) hasAny(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		claim := c.at(name)
		return claim != nil && claim.Type() != fastjson.TypeNull
	})
}

func (c outsideClaims) needs(name string) bool { return !c.introspected || c.Exists(name) }

// grant reads what a token allows.
func (o *ExternalIssuer) grant(data []byte, c outsideClaims) (g *Grant, err error) {
	if c.Value, err = fastjson.ParseBytes(data); err != nil {
		return nil, ErrToken
	}
	now := ident.Now()
	g = &Grant{Issued: cmp.Or(c.time("iat"), now), Expires: now.Add(2 * introspectionCacheTTL), undated: c.time("iat") == 0}
	if c.needs("exp") {
		g.Expires = c.time("exp")
	}
	for _, step := range []func(outsideClaims, *Grant) error{o.checkValidity, checkKind, o.readClient, o.readLine, readScopes} {
		if err := step(c, g); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrToken, err)
		}
	}
	return g, nil
}

func (o *ExternalIssuer) checkValidity(c outsideClaims, _ *Grant) error {
	switch {
	case c.introspected && !c.GetBool("active"):
		return errors.New("the issuer says that it is not active")
	case c.needs("iss") && c.text("iss") != o.config.URL:
		return errors.New("it is from another issuer")
	case !c.introspected && !c.Exists("aud"):
		return fmt.Errorf("it has no aud (%w)", errLacksClaims)
	case (c.needs("aud") || c.needsAudience) && !slices.Contains(c.texts("aud"), o.config.Audience):
		return errors.New("it is for another audience")
	case c.time("nbf") > ident.Now().Add(clockSkew):
		return errors.New("it is not valid yet")
	}
	return nil
}

// checkKind refuses all but plain bearer access tokens. An issuer signs its other tokens with the same keys.
func checkKind(c outsideClaims, _ *Grant) error {
	var kinds []string
	for _, kind := range []string{c.headerType, c.text("typ"), c.text("token_type"), c.text("token_use"), c.text("token_usage"), c.text("tokenName")} {
		kind = strings.TrimSuffix(strings.TrimPrefix(strings.ToLower(kind), "application/"), "+jwt")
		kinds = append(kinds, strings.TrimRight(strings.TrimSuffix(kind, "token"), "_- "))
	}
	is := func(names ...string) bool {
		return slices.ContainsFunc(kinds, func(kind string) bool { return slices.Contains(names, kind) })
	}
	switch {
	case c.hasAny("cnf") || is("dpop", "pop"):
		return errors.New("it is bound to its sender (cnf), and swapd cannot check that: ask for a bearer token")
	case is("refresh", "rt", "offline"):
		return errors.New("it is a refresh token")
	case is("id", "logout", "secevent"), c.hasAny("at_hash", "c_hash", "s_hash"),
		strings.HasPrefix(c.text("jti"), "ID."), // Okta
		c.hasAny("nonce") && !is("bearer", "at", "access"):
		return errors.New("it is an ID token, not an access token")
	}
	return nil
}

func (o *ExternalIssuer) readClient(c outsideClaims, g *Grant) error {
	claims := []string{o.config.ClientClaim}
	if o.config.ClientClaim == "client_id" {
		claims = append(claims, "azp", "cid", "appid") // Keycloak and Entra ID v2, Okta, and Entra ID v1.
	}
	var names []string
	for _, claim := range claims {
		if names = c.texts(claim); len(names) > 0 {
			break
		}
	}
	if len(names) != 1 || names[0] == "" || len(names[0]) > 256 {
		return errors.New("it has no claim " + o.config.ClientClaim + " that names its client")
	}
	g.Client = names[0]
	return nil
}

// readLine tells three-legged tokens from two-legged ones. A subscriber's token whose number is missing or cannot be read
// must not turn into one that may ask about any line.
func (o *ExternalIssuer) readLine(c outsideClaims, g *Grant) (err error) {
	name := o.config.PhoneClaim
	switch {
	case c.hasAny(name):
		if g.Line, err = ident.ParseNumber(bytes.Trim(c.at(name).MarshalTo(nil), `"`), ""); err == nil {
			return nil
		}
		if name == "sub" && o.isClientsOwn(c, g.Client) { // Every token has a sub.
			g.Line = 0
			return nil
		}
		return errors.New("its claim " + name + " is not an international phone number")
	case strings.HasPrefix(c.text("sub"), "tel:"):
		return errors.New("it is a subscriber's, and has no claim " + name + ": to read the number from sub, the operator sets --phone-claim sub")
	case !o.isClientsOwn(c, g.Client):
		return fmt.Errorf("it has no claim %s that names a line, and nothing shows that it is a client's own: "+
			"the operator should check --phone-claim and --two-legged-claim (%w)", name, errLacksClaims)
	}
	return nil
}

// isClientsOwn reports whether there is evidence that a token was issued to a client for itself, with no user.
func (o *ExternalIssuer) isClientsOwn(c outsideClaims, client string) bool {
	if o.config.TwoLeggedClaim != "" {
		name, value, hasValue := strings.Cut(o.config.TwoLeggedClaim, "=")
		if !c.hasAny(name) {
			return false
		}
		written := c.at(name).String()
		return hasValue && (written == value || slices.Contains(c.texts(name), value)) || !hasValue && written != "false"
	}
	subject := c.text("sub")
	grantType := strings.ReplaceAll(cmp.Or(c.text("grant_type"), c.text("gty")), "-", "_")
	switch {
	case grantType != "":
		return grantType == "client_credentials"
	case c.hasAny("idtyp"): // Entra ID, if the claim is turned on.
		return c.text("idtyp") == "app"
	case c.hasAny("auth_time", "amr", "uid"): // Someone has logged in. Okta's uid is the user.
		return false
	case subject == client: // RFC 9068, and Okta.
		return true
	case subject != "" && subject == c.text("oid") && c.hasAny("tid"): // Entra ID gives a user a pairwise sub.
		return !c.hasAny("scp")
	case c.hasAny("clientHost", "clientAddress"): // Keycloak's service accounts.
		return true
	case cmp.Or(c.text("preferred_username"), c.text("username")) == "service-account-"+strings.ToLower(client):
		return !c.hasAny("sid", "session_state")
	}
	return !c.hasAny("sub", "sid", "session_state", "username", "user_name", "preferred_username", "email", "phone_number", "msisdn")
}

func readScopes(c outsideClaims, g *Grant) (err error) {
	scopes := slices.Concat(c.texts("scope"), c.texts("scp"))
	if g.Line == 0 && len(scopes) == 0 && c.hasAny("tid") {
		scopes = c.texts("roles") // Entra ID gives an application roles in place of scopes.
	}
	g.Scopes, g.Purpose, err = splitScope(strings.Join(scopes, " "))
	return err
}
