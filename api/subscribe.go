package api

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"swapd/delivery"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/subscriptions"
)

const maxSinkToken = 8 << 10

type subscriptionRequest struct {
	Protocol         *string         `json:"protocol"`
	Sink             *string         `json:"sink"`
	SinkCredential   *sinkCredential `json:"sinkCredential"`
	Types            []string        `json:"types"`
	ProtocolSettings struct {
		Headers map[string]string `json:"headers"`
		Method  *string           `json:"method"`
	} `json:"protocolSettings"`
	Config struct {
		Detail *struct {
			PhoneNumber *string `json:"phoneNumber"`
		} `json:"subscriptionDetail"`
		ExpireTime   *camara.Time    `json:"subscriptionExpireTime"`
		MaxEvents    *camara.Integer `json:"subscriptionMaxEvents"`
		InitialEvent jsontext.Value  `json:"initialEvent"`
	} `json:"config"`
}

type sinkCredential struct {
	Type      *string      `json:"credentialType"`
	Token     string       `json:"accessToken"`
	Expires   *camara.Time `json:"accessTokenExpiresUtc"`
	TokenType *string      `json:"accessTokenType"`
}

func badRequest(code, message string) error { return camara.Fail(http.StatusBadRequest, code, message) }

func (r *subscriptionRequest) check(eventType string) error {
	switch config := r.Config; {
	case r.Protocol == nil || r.Sink == nil || r.Types == nil || config.Detail == nil:
		return camara.Invalid("protocol, sink, types and config.subscriptionDetail are all required")
	case *r.Protocol != "HTTP":
		return badRequest("INVALID_PROTOCOL", "protocol must be HTTP")
	case !slices.Equal(r.Types, []string{eventType}):
		return camara.Invalid(`types must be ["` + eventType + `"]`)
	case config.ExpireTime != nil && config.ExpireTime.Millis <= ident.Now():
		return camara.Invalid("config.subscriptionExpireTime must be in the future")
	case config.MaxEvents != nil && *config.MaxEvents < 1:
		return camara.Invalid("config.subscriptionMaxEvents must be at least 1")
	case r.ProtocolSettings.Method != nil && *r.ProtocolSettings.Method != http.MethodPost:
		return camara.Invalid("protocolSettings.method must be POST")
	}
	if err := delivery.CheckHeaders(r.ProtocolSettings.Headers); err != nil {
		return camara.Invalid("protocolSettings.headers: " + err.Error())
	}
	return r.SinkCredential.check()
}

func (c *sinkCredential) check() error {
	switch {
	case c == nil:
	case c.Type == nil:
		return camara.Invalid("sinkCredential.credentialType is required")
	case *c.Type != "ACCESSTOKEN":
		return badRequest("INVALID_CREDENTIAL", "sinkCredential.credentialType must be ACCESSTOKEN")
	case c.Token == "" || c.Expires == nil || c.TokenType == nil:
		return camara.Invalid("sinkCredential needs accessToken, accessTokenExpiresUtc and accessTokenType")
	case *c.TokenType != "bearer":
		return badRequest("INVALID_TOKEN", "sinkCredential.accessTokenType must be bearer")
	case !delivery.FitsHeader(c.Token, maxSinkToken):
		return badRequest("INVALID_TOKEN", "sinkCredential.accessToken must be printable ASCII, 8 KiB at most")
	case c.Expires.Millis <= ident.Now():
		return badRequest("INVALID_TOKEN", "sinkCredential.accessTokenExpiresUtc must be in the future")
	}
	return nil
}

func (a subscriptionAPI) create(c *camara.Call) error {
	request, err := camara.Decode[subscriptionRequest](c)
	if err != nil {
		return err
	}
	terms, err := a.terms(c, &request)
	if err != nil {
		return err
	}
	sub, err := a.Subscriptions.Create(terms)
	switch {
	case errors.Is(err, subscriptions.ErrDuplicate):
		return camara.Fail(http.StatusConflict, "ALREADY_EXISTS", err.Error())
	case errors.Is(err, subscriptions.ErrClientQuota), errors.Is(err, subscriptions.ErrLineQuota):
		return camara.Fail(http.StatusTooManyRequests, "QUOTA_EXCEEDED", err.Error()+": delete some first")
	case err != nil:
		return err
	}
	_, refusal := c.Consent(sub.Line)
	if err := cmp.Or(a.stillValid(c, subscriptions.CreateScope(a.kind)), refusal); err != nil {
		return cmp.Or(a.Subscriptions.Delete(sub), err)
	}
	c.Response().Header().Set("Location", a.URL+c.Request().URL.Path+"/"+sub.ID.String())
	response := a.toResponse(c, &sub)
	if request.Config.InitialEvent != nil {
		response.Config.InitialEvent = new(false) // A swap is an event and not a state, so there is none to begin with.
	}
	return camara.Respond(c, http.StatusCreated, response)
}

func (a subscriptionAPI) terms(c *camara.Call, r *subscriptionRequest) (terms subscriptions.Terms, err error) {
	if err := r.check(subscriptions.SwappedType(a.kind)); err != nil {
		return terms, err
	}
	terms = subscriptions.Terms{Kind: a.kind, Client: c.Grant.Client, Anonymous: c.Grant.Line != 0, Source: a.URL + a.root}
	if version := c.Version; version.Name != "" {
		terms.Version = version.Name
		terms.Source = a.URL + "/" + c.API + "/" + version.Name
	}
	if terms.Line, err = c.Subject(r.Config.Detail.PhoneNumber); err != nil {
		return terms, err
	}
	// This API has no 404 for a number that is not the operator's.
	if _, known := a.Lines.Latest(terms.Line, a.kind); a.Coverage.Check(terms.Line, known) != nil {
		if !known && a.Coverage.Excludes(terms.Line) == nil && a.Trust.Fresh() != nil {
			return terms, errStale
		}
		return terms, camara.NotApplicable("the service is not offered for this phone number")
	}
	if terms.Expires, err = a.consentEnds(c, terms.Line); err != nil {
		return terms, err
	}
	if asked := r.Config.ExpireTime; asked != nil && (terms.Expires == 0 || asked.Millis < terms.Expires) {
		terms.Expires = asked.Millis
	}
	if r.Config.MaxEvents != nil {
		terms.MaxEvents = int64(*r.Config.MaxEvents)
	}
	headers := map[string]string{}
	maps.Copy(headers, r.ProtocolSettings.Headers)
	if credential := r.SinkCredential; credential != nil {
		headers["Authorization"] = "Bearer " + credential.Token
		terms.TokenExpires = credential.Expires.Millis
	}
	if terms.Sink, err = a.newSink(c, *r.Sink, headers); errors.Is(err, delivery.ErrSink) {
		err = badRequest("INVALID_SINK", err.Error())
	}
	return terms, err
}

func (a subscriptionAPI) consentEnds(c *camara.Call, line ident.Number) (ident.Millis, error) {
	if a.Permits == nil && c.Grant.Line != 0 {
		return a.ConsentEnds(c.Grant, c.API)
	}
	return c.Consent(line)
}

func (a subscriptionAPI) newSink(c *camara.Call, url string, headers map[string]string) (delivery.Sink, error) {
	if a.Outbox == nil {
		return a.Sinks.New(c.Request().Context(), url, headers)
	}
	return a.Outbox.NewSink(c.Request().Context(), c.Grant.Client, url, headers)
}
