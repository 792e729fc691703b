package api

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"time"

	"swapd/detector"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/trust"
)

// maxAge is in hours.
const (
	defaultMaxAge = 240
	largestMaxAge = 2400
)

const day = 24 * time.Hour

func (s *Server) swapRoutes() (routes []camara.Route) {
	for kind, version := range []string{detector.Device: "v1", detector.SIM: "v2"} {
		q := swapQueries{&s.config, detector.Kind(kind)}
		api := q.api()
		routes = append(routes,
			camara.Route{Method: http.MethodPost, Path: "/" + api + "/" + version + "/check", Scope: api + ":check", Handle: q.check},
			camara.Route{Method: http.MethodPost, Path: "/" + api + "/" + version + "/retrieve-date", Scope: api + ":retrieve-date", Handle: q.retrieveDate},
		)
	}
	return routes
}

// swapQueries answers about one kind of swap.
type swapQueries struct {
	*Config
	kind detector.Kind
}

func (q swapQueries) api() string { return q.kind.String() + "-swap" }

// lookup is what is known of the line in a request.
type lookup struct {
	trust.Evidence
	// refusal, if set, is the answer unless a swap is known: the feed is stale, or the number is not the
	// operator's.
	refusal error
}

func (q swapQueries) lookUp(line ident.Number) (f lookup, err error) {
	if err := q.Coverage.Excludes(line); err != nil {
		return f, err
	}
	if f.Evidence, err = q.Trust.Look(line, q.kind); err != nil {
		return f, err
	}
	f.refusal = q.Coverage.Foreign(line, f.Known)
	if f.Stale != nil {
		f.refusal = errStale
	}
	return f, nil
}

// refuse returns the response for a reason why a swap on one line cannot be ruled out.
func refuse(why error) error {
	if purged, ok := errors.AsType[trust.PurgedError](why); ok {
		hours := int(ident.Now().Sub(purged.Horizon).Hours())
		return camara.OutOfRange(fmt.Sprintf("%v: set maxAge to %d or less", why, hours))
	}
	return camara.NotApplicable(why.Error())
}

func (q swapQueries) noData() error {
	return camara.NotApplicable("the network has never seen a " + [...]string{"device", "SIM"}[q.kind] + " with this phone number")
}

type checkRequest struct {
	PhoneNumber *string         `json:"phoneNumber"`
	MaxAge      *camara.Integer `json:"maxAge"`
}

var (
	swappedBody    = []byte(`{"swapped":true}`)
	notSwappedBody = []byte(`{"swapped":false}`)
)

func (q swapQueries) check(c *camara.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	request, err := camara.Parse[checkRequest](body)
	if err == nil && request.MaxAge == nil {
		err = cmp.Or(camara.RefuseStrayAge(body), camara.RefuseAgeInQuery(c))
	}
	if err != nil {
		return err
	}
	maxAge, err := q.maxAge(request.MaxAge)
	if err != nil {
		return err
	}
	since := ident.Now().Add(-maxAge)
	line, err := c.Subject(request.PhoneNumber)
	if err != nil {
		return err
	}
	swapped, err := q.swappedSince(line, since)
	if err != nil {
		return err
	}
	c.Outcome = checkOutcome(swapped)
	if swapped {
		return camara.RespondRaw(c, http.StatusOK, swappedBody)
	}
	return camara.RespondRaw(c, http.StatusOK, notSwappedBody)
}

// checkOutcome is an answer as the audit log has it.
func checkOutcome(swapped bool) string {
	if swapped {
		return "swapped"
	}
	return "not swapped"
}

// swappedSince answers check. The error is the response in place of a no that could be wrong.
func (q swapQueries) swappedSince(line ident.Number, since ident.Millis) (bool, error) {
	f, err := q.lookUp(line)
	switch {
	case err != nil:
		return false, err
	case f.SwappedSince(since):
		return true, nil
	case f.refusal != nil:
		return false, f.refusal
	}
	if why := f.RuleOutSince(since); why != nil {
		return false, refuse(why)
	}
	if f.At == 0 {
		return false, q.noData()
	}
	return false, nil
}

func (config *Config) maxAge(asked *camara.Integer) (time.Duration, error) {
	hours := defaultMaxAge
	switch {
	case asked == nil:
	case *asked < 1:
		return 0, camara.Invalid("maxAge must be at least 1")
	case *asked > largestMaxAge:
		return 0, camara.OutOfRange("maxAge must be at most 2400")
	default:
		hours = int(*asked)
	}
	if most := config.MonitoredDays * 24; most > 0 && hours > most {
		return 0, camara.OutOfRange(fmt.Sprintf("this operator keeps %d days of history: set maxAge to %d or less", config.MonitoredDays, most))
	}
	return time.Duration(hours) * time.Hour, nil
}

type dateRequest struct {
	PhoneNumber *string `json:"phoneNumber"`
}

type deviceDate struct {
	Latest          *ident.Millis `json:"latestDeviceChange"`
	MonitoredPeriod *int          `json:"monitoredPeriod,omitzero"`
}

type simDate struct {
	Latest          *ident.Millis `json:"latestSimChange"`
	MonitoredPeriod *int          `json:"monitoredPeriod,omitzero"`
}

type optionalSIMDate struct {
	Latest          *ident.Millis `json:"latestSimChange,omitzero"`
	MonitoredPeriod *int          `json:"monitoredPeriod,omitzero"`
}

func (q swapQueries) retrieveDate(c *camara.Call) error {
	request, err := camara.Decode[dateRequest](c)
	if err != nil {
		return err
	}
	line, err := c.Subject(request.PhoneNumber)
	if err != nil {
		return err
	}
	f, err := q.lookUp(line)
	age := max(0, ident.Now().Sub(f.At))
	var answer deviceDate
	c.Outcome = "no date"
	switch {
	case err != nil:
		return err
	case f.refusal != nil:
		return f.refusal
	}
	if why := f.RuleOutLater(); why != nil {
		return refuse(why)
	}
	switch {
	case f.At == 0 && c.NullIfUnseen && c.Line.In(q.Coverage.Own):
	case f.At == 0 && (q.kind == detector.Device || !f.Known):
		return q.noData()
	case f.At == 0: // SIM Swap has null for a line without a SIM.
	case q.MonitoredDays > 0 && age > time.Duration(q.MonitoredDays)*day:
		answer.MonitoredPeriod = monitoredPeriod(q.MonitoredDays)
	case f.Swapped:
		answer.Latest, c.Outcome = &f.At, "date"
	default:
		answer.MonitoredPeriod = monitoredPeriod(int(age / day))
	}
	switch {
	case c.OmitsNull:
		return camara.Respond(c, http.StatusOK, optionalSIMDate(answer))
	case q.kind == detector.SIM:
		return camara.Respond(c, http.StatusOK, simDate(answer))
	}
	return camara.Respond(c, http.StatusOK, answer)
}

// monitoredPeriod keeps to the range that CAMARA allows, from 1 to 999 days. It never rounds up, which would vouch for
// time that swapd knows nothing of.
func monitoredPeriod(days int) *int {
	if days < 1 {
		return nil
	}
	return new(min(days, 999))
}
