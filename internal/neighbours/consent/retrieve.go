package consent

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"swapd/internal/auth"
	"swapd/internal/camara"
	"swapd/internal/ident"
)

const capturePath = "/consent/capture/"

// Routes returns the Consent Info API and the capture page.
func (l *Ledger) Routes() []camara.Route {
	return []camara.Route{
		{Method: http.MethodPost, Path: "/consent-info/v0.2/retrieve", Scope: ownAPI + ":retrieve", Handle: l.retrieve},
		{Method: http.MethodGet, Path: capturePath + ":ticket", Scope: camara.Public, Handle: l.page},
		{Method: http.MethodPost, Path: capturePath + ":ticket", Scope: camara.Public, Handle: l.page},
	}
}

type retrieveRequest struct {
	PhoneNumber       *string  `json:"phoneNumber"`
	Scopes            []string `json:"scopes"`
	Purpose           string   `json:"purpose"`
	RequestCaptureURL *bool    `json:"requestCaptureUrl"`
	CallbackURL       *string  `json:"callbackUrl"`
	ClientID          *string  `json:"clientId"` // On the gateway's path.
}

type retrieveResponse struct {
	StatusInfo []status `json:"statusInfo"`
	CaptureURL string   `json:"captureUrl,omitzero"`
}

func forbidden(code, message string) error {
	return camara.Fail(http.StatusForbidden, "CONSENT_INFO."+code, message)
}

func (r *retrieveRequest) check(c *camara.Call) error {
	switch {
	case len(r.Scopes) == 0 || len(r.Scopes) > maxScopes || r.RequestCaptureURL == nil:
		return camara.Invalid("scopes (from 1 to 32), purpose and requestCaptureUrl are required")
	case !auth.IsPurpose(r.Purpose):
		return camara.Invalid("purpose must be one such as dpv:FraudPreventionAndDetection")
	case c.Gateway && r.ClientID == nil:
		return camara.Invalid("clientId is required")
	case c.Gateway && *r.ClientID != c.Grant.Client:
		return camara.Denied("clientId must be the client of the access token")
	}
	return nil
}

func (r *retrieveRequest) allowed(client auth.Settings) error {
	switch {
	case client.Purposes[r.Purpose] == "" || slices.ContainsFunc(r.Scopes, func(scope string) bool {
		return len(scope) > 256 || !auth.Covers(client.Scopes, scope) && !slices.ContainsFunc(client.Scopes, func(held string) bool { return auth.APIOf(held) == scope })
	}):
		return forbidden("NOT_ALLOWED_SCOPES_PURPOSE", "the operator has not registered this client for these scopes and this purpose")
	case r.CallbackURL != nil && !registered(*r.CallbackURL, client.Callbacks):
		return forbidden("INVALID_CALLBACK_URL", "callbackUrl must be one that the operator has registered for this client; only its query may differ")
	}
	return nil
}

func registered(callback string, callbacks []string) bool {
	base := func(text string) string {
		before, _, _ := strings.Cut(text, "?")
		return before
	}
	_, err := url.Parse(callback)
	return err == nil && len(callback) <= 2<<10 && !strings.Contains(callback, "#") &&
		slices.ContainsFunc(callbacks, func(known string) bool { return base(known) == base(callback) })
}

func (l *Ledger) retrieve(c *camara.Call) error {
	request, err := camara.Decode[retrieveRequest](c)
	if err != nil {
		return err
	}
	if err := request.check(c); err != nil {
		return err
	}
	line, err := c.Subject(request.PhoneNumber)
	if err != nil {
		return err
	}
	if err := l.log.Sync(c.Request().Context()); err != nil {
		return err
	}
	f, found, err := consents.Read(l.log.DB(), line.Key())
	client := l.config.Clients.Settings(c.Grant.Client)
	if err := cmp.Or(err, request.allowed(client), l.config.Coverage.Check(line, found || l.config.Known(line))); err != nil {
		return err
	}

	var response retrieveResponse
	var apis, pendingAPIs []string
	for _, scope := range request.Scopes {
		api := auth.APIOf(scope)
		if !slices.Contains(apis, api) {
			s := f.status(client.Name, request.Purpose, api, client.Purposes[request.Purpose], ident.Now())
			apis = append(apis, api)
			response.StatusInfo = append(response.StatusInfo, s)
			if s.pending() {
				pendingAPIs = append(pendingAPIs, api)
			}
		}
		s := &response.StatusInfo[slices.Index(apis, api)]
		s.Scopes = append(s.Scopes, scope)
	}
	if *request.RequestCaptureURL && pendingAPIs != nil && l.config.SubscriberHeader != "" {
		wanted := capture{Client: client.Name, Purpose: request.Purpose, APIs: pendingAPIs}
		if request.CallbackURL != nil {
			wanted.Callback = *request.CallbackURL
		}
		if response.CaptureURL, err = l.newCaptureURL(line, wanted); errors.Is(err, errTooOften) {
			return forbidden("CAPTURE_FREQUENCY_EXCEEDED", err.Error())
		} else if err != nil {
			return err
		}
	}
	return camara.Respond(c, http.StatusOK, response)
}
