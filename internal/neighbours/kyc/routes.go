package kyc

import (
	"net/http"

	"swapd/internal/camara"
)

// Routes returns the three APIs, and those by which the operator's CRM keeps the data current.
func (d *Directory) Routes() []camara.Route {
	return []camara.Route{
		{Method: http.MethodPost, Path: "/kyc-match/v0.4/match", Scope: "kyc-match:match", Handle: d.match},
		{Method: http.MethodPost, Path: "/kyc-age-verification/v0.2/verify", Scope: "kyc-age-verification:verify", Handle: d.verifyAge},
		{Method: http.MethodPost, Path: "/kyc-tenure/v0.2/check-tenure", Scope: "kyc-tenure:check-tenure", Handle: d.checkTenure},
		{Method: http.MethodPost, Path: "/ingest/v1/subscribers", Scope: "subscriber:write", Handle: d.upsert},
		{Method: http.MethodDelete, Path: "/ingest/v1/subscribers/:phoneNumber", Scope: "subscriber:write", Handle: d.delete},
	}
}

const notAvailable = "not_available"

func (d *Directory) subject(c *camara.Call, phoneNumber *string) (*Subscriber, error) {
	line, err := c.Subject(phoneNumber)
	if err != nil {
		return nil, err
	}
	return d.find(c.Request().Context(), line)
}
