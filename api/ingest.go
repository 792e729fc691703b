package api

import (
	"net/http"

	"swapd/ingest"
	"swapd/internal/camara"
)

func (s *Server) ingest(c *camara.Call) error {
	dialect := s.config.Intake.Dialect
	if c.QueryParams().Has("format") {
		var err error
		if dialect, err = dialect.WithFormat(c.QueryParam("format")); err != nil {
			return camara.Invalid(err.Error())
		}
	}
	if dialect.IsProvisioning() && !c.Grant.Allows("sim:write") {
		return camara.Denied("the access token lacks the scope sim:write")
	}
	return s.accept(c, dialect)
}

func (s *Server) ingestSIMs(c *camara.Call) error {
	// The server's --field mappings are about attaches.
	usual := s.config.Intake.Dialect
	dialect, err := ingest.Dialect{CountryCode: usual.CountryCode, Times: usual.Times}.WithFormat("sims")
	if err != nil {
		return err
	}
	return s.accept(c, dialect)
}

func (s *Server) accept(c *camara.Call, dialect ingest.Dialect) error {
	body, err := c.Bulk()
	if err != nil {
		return err
	}
	outcome, err := s.config.Intake.Accept(c.Request().Context(), body, dialect, c.Grant.Client)
	if err != nil {
		return err
	}
	return camara.Respond(c, http.StatusOK, outcome)
}
