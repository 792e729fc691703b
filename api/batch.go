package api

import (
	"errors"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"swapd/detector"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/operate/audit"
)

const (
	batchCheckPath = "/swaps/v1/check"
	maxBatch       = 1000
)

type batchRequest struct {
	PhoneNumbers []jsontext.Value `json:"phoneNumbers"`
	MaxAge       *camara.Integer  `json:"maxAge"`
}

type batchResult struct {
	PhoneNumber string      `json:"phoneNumber"`
	SIM         batchAnswer `json:"sim"`
	Device      batchAnswer `json:"device"`
}

// batchAnswer is what check would have answered: one or the other.
type batchAnswer struct {
	Swapped *bool         `json:"swapped,omitzero"`
	Error   *camara.Error `json:"error,omitzero"`
}

func (a batchAnswer) outcome() string {
	if a.Error != nil {
		return a.Error.Code
	}
	return checkOutcome(*a.Swapped)
}

// checkBatch answers check for both kinds of swap on many lines.
func (s *Server) checkBatch(c *camara.Call) error {
	if err := requireAnyScope(c, []string{"sim-swap:check", "device-swap:check"}); err != nil {
		return err
	}
	body, err := c.Body()
	if err != nil {
		return err
	}
	request, err := camara.ParseList[batchRequest](body)
	if err != nil {
		return err
	}
	if len(request.PhoneNumbers) == 0 || len(request.PhoneNumbers) > maxBatch {
		return camara.Invalid("phoneNumbers must have from 1 to 1000 numbers")
	}
	if err := camara.RefuseAgeInQuery(c); err != nil {
		return err
	}
	maxAge, err := s.config.maxAge(request.MaxAge)
	if err != nil {
		return err
	}
	since := ident.Now().Add(-maxAge)
	s.config.Gate.Charge(c.Grant.Client, len(request.PhoneNumbers)-1) // The request itself has paid for one.

	results := make([]batchResult, len(request.PhoneNumbers))
	entries := make([]audit.Entry, len(results))
	for i, value := range request.PhoneNumbers {
		text, line, invalid := numberIn(c, value)
		r := &results[i]
		r.PhoneNumber = strings.ToValidUTF8(text[:min(len(text), maxQuoted)], "")
		var simErr, deviceErr error
		r.SIM, simErr = s.answerInBatch(c, detector.SIM, line, since, invalid)
		r.Device, deviceErr = s.answerInBatch(c, detector.Device, line, since, invalid)
		if err := errors.Join(simErr, deviceErr); err != nil {
			return err
		}
		entries[i] = auditEntry(c, http.MethodPost+" "+batchCheckPath, line, http.StatusOK, "sim: "+r.SIM.outcome()+", device: "+r.Device.outcome())
	}
	s.config.Audit.RecordMany(c.Request().Context(), entries)
	return camara.Respond(c, http.StatusOK, struct {
		Results []batchResult `json:"results"`
	}{results})
}

// answerInBatch returns an error only if the whole request must fail. invalid is that of the number, if any.
func (s *Server) answerInBatch(c *camara.Call, kind detector.Kind, line ident.Number, since ident.Millis, invalid error) (batchAnswer, error) {
	q := swapQueries{&s.config, kind}
	err := invalid
	if err == nil {
		err = requireForKinds(c, []detector.Kind{kind}, func(detector.Kind) string { return q.api() + ":check" })
	}
	if err == nil {
		_, err = c.ConsentTo(q.api(), line)
	}
	var swapped bool
	if err == nil {
		swapped, err = q.swappedSince(line, since)
	}
	if refusal, ok := errors.AsType[*camara.Error](err); ok {
		return batchAnswer{Error: refusal}, nil
	}
	return batchAnswer{Swapped: &swapped}, err
}
