package sponsor

import (
	"errors"
	"net/http"
	"net/url"

	"swapd/delivery"
	"swapd/internal/camara"
)

const root = "/sponsored-data/vwip"

// Routes returns the API, and the route by which the charging system reports usage.
func (s *Service) Routes() []camara.Route {
	const (
		read, manage = "sponsored-data:read", "sponsored-data:manage"
		ofSession    = "/sponsorship/:sponsorId/:campaignId/:sessionId"
		ofCampaign   = "/campaign/:sponsorId/:campaignId"
	)
	route := func(method, path, scope string, handle func(*camara.Call) error) camara.Route {
		return camara.Route{Method: method, Path: root + path, Scope: scope, TokenHeader: "accessToken", Handle: handle}
	}
	return []camara.Route{
		route(http.MethodPost, "/sponsorship", manage, s.startSession),
		route(http.MethodGet, ofSession+"/session-status", read, s.sessionStatus),
		route(http.MethodDelete, ofSession+"/revoke", manage, s.revokeSession),
		route(http.MethodGet, ofCampaign+"/campaign-status", read, s.campaignStatus),
		route(http.MethodGet, ofCampaign+"/active-sponsorships", read, s.activeSessions),
		route(http.MethodPost, ofCampaign+"/alert-subscription", manage, s.subscribeToAlerts),
		route(http.MethodPost, "/campaign/management", manage, s.manageCampaign),
		{Method: http.MethodPost, Path: "/ingest/v1/usage", Scope: "usage:write", Handle: s.postUsage},
	}
}

func nameInPath(c *camara.Call) Name {
	// The router leaves a parameter escaped only if the path had an unusual escape, such as %40 for @.
	param := func(name string) string {
		if plain, err := url.PathUnescape(c.Param(name)); err == nil && c.Request().URL.RawPath != "" {
			return plain
		}
		return c.Param(name)
	}
	return Name{param("sponsorId"), param("campaignId")}
}

// ownedCampaign returns one of the caller's campaigns. Another client's campaign is reported as not found.
func (s *Service) ownedCampaign(c *camara.Call, name Name) (campaign, error) {
	if err := name.check(); err != nil {
		return campaign{}, camara.Invalid(err.Error())
	}
	if err := s.log.Sync(c.Request().Context()); err != nil {
		return campaign{}, err
	}
	camp, _, err := campaigns.Read(s.log.DB(), name.key())
	if err == nil && camp.Client != c.Grant.Client {
		err = camara.NotFound("this client has no such campaign")
	}
	return camp, err
}

func (s *Service) webhook(c *camara.Call, webhookURL, token string) (delivery.Sink, error) {
	if token == "" || !delivery.FitsHeader(token, 2<<10) {
		return delivery.Sink{}, camara.Invalid("callbackToken is required: printable ASCII, 2 KiB at most")
	}
	sink, err := s.config.Sinks.New(c.Request().Context(), webhookURL, map[string]string{"x-callbackToken": token})
	if errors.Is(err, delivery.ErrSink) {
		err = camara.Invalid("webhookUrl is an invalid URL: " + err.Error())
	}
	return sink, err
}

func conflict(err error) error { return camara.Fail(http.StatusConflict, "CONFLICT", err.Error()) }

// megabytesUp rounds what was used up, so that with what is left, rounded down, it makes the whole.
func megabytesUp(bytes int64) int64 { return (bytes + megabyte - 1) / megabyte }
