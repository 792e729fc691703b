package api

import (
	"errors"
	"net/http"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/subscriptions"
)

const (
	defaultEventsPerPage = 100
	maxEventsPerPage     = 1000
	maxReplayIDs         = 1000
	// maxReplayed is how many events one request queues again.
	maxReplayed = 100_000
)

// eventFilter chooses from a client's events, in a query or a body.
type eventFilter struct {
	Status      string       `json:"status"`
	Since       *camara.Time `json:"since"`
	Until       *camara.Time `json:"until"`
	PhoneNumber *string      `json:"phoneNumber"`
}

// query turns the filter into a search of the events that a token may see.
func (a webhookAPI) query(c *camara.Call, f eventFilter, mayUse func(detector.Kind) bool) (q delivery.LogQuery, err error) {
	q = delivery.LogQuery{Client: c.Grant.Client, State: f.Status}
	if !slices.Contains([]string{"", delivery.Pending, delivery.Delivered, delivery.Dead, delivery.Logged}, f.Status) {
		return q, camara.Invalid("status must be pending, delivered, dead or logged")
	}
	if f.Since != nil {
		q.Since = f.Since.Millis
	}
	if f.Until != nil {
		q.Until = max(1, f.Until.Millis)
	}
	if f.PhoneNumber != nil {
		if q.Line, err = c.Number(*f.PhoneNumber); err != nil {
			return q, err
		}
		c.Line = q.Line
	}
	q.Visible = func(e *delivery.LoggedEvent) (bool, error) {
		kind, isSwap, ok := subscriptions.KindOf(e.Type)
		if !ok || !mayUse(kind) {
			return false, nil
		}
		if !isSwap || a.Refuses == nil {
			return true, nil
		}
		refused, err := a.Refuses(e.Client, subscriptions.API(kind), e.Line)
		return !refused, err
	}
	return q, a.Outbox.Sync(c.Request().Context())
}

type loggedEvent struct {
	Event       jsontext.Value   `json:"event"`
	Status      string           `json:"status"`
	Attempts    int              `json:"attempts"`
	QueuedAt    ident.Millis     `json:"queuedAt"`
	LastAttempt delivery.Attempt `json:"lastAttempt,omitzero"`
}

func (a webhookAPI) listEvents(c *camara.Call) error {
	parameters, err := readQuery(c, "after", "limit", "status", "since", "until", "phoneNumber")
	if err != nil {
		return err
	}
	filter := eventFilter{Status: parameters.Get("status"), PhoneNumber: parameters.number("phoneNumber")}
	var sinceErr, untilErr error
	filter.Since, sinceErr = parameters.time("since")
	filter.Until, untilErr = parameters.time("until")
	limit, limitErr := parameters.integer("limit", defaultEventsPerPage, maxEventsPerPage)
	if err := errors.Join(sinceErr, untilErr, limitErr); err != nil {
		return err
	}
	q, err := a.query(c, filter, func(kind detector.Kind) bool { return mayView(c.Grant, kind) })
	if err != nil {
		return err
	}
	if after := parameters.Get("after"); after != "" {
		q.Resumes = true
		if q.After, err = strconv.ParseUint(after, 10, 63); err != nil {
			return camara.Invalid("after must be the next of an earlier response")
		}
	}
	events, next, err := a.Outbox.Events(c.Request().Context(), q, limit)
	switch {
	case errors.Is(err, delivery.ErrCursorExpired):
		return camara.Fail(http.StatusGone, "GONE", err.Error())
	case errors.Is(err, delivery.ErrCursorUnknown):
		return camara.Invalid(err.Error())
	case err != nil:
		return err
	}
	page := make([]loggedEvent, len(events))
	for i, e := range events {
		page[i] = loggedEvent{jsontext.Value(e.Body), e.State, e.Attempts, e.Queued, e.Latest}
	}
	return camara.Respond(c, http.StatusOK, struct {
		Events []loggedEvent `json:"events"`
		Next   string        `json:"next"`
	}{page, strconv.FormatUint(next, 10)})
}

type replayRequest struct {
	eventFilter
	IDs []string `json:"ids"`
	All bool     `json:"all"`
}

func (a webhookAPI) replayEvents(c *camara.Call) error {
	request, err := camara.DecodeExactly[replayRequest](c)
	switch {
	case err != nil:
		return err
	case request.IDs != nil && (len(request.IDs) == 0 || len(request.IDs) > maxReplayIDs):
		return camara.Invalid("ids must have from 1 to 1000 event ids")
	case !request.All && request.IDs == nil && request.eventFilter == eventFilter{}:
		return camara.Invalid(`say which events: ids, status, since, until, phoneNumber, or "all": true`)
	case request.Status == delivery.Pending || request.Status == delivery.Logged:
		return camara.Invalid("only events that are delivered or dead can be replayed")
	}
	q, err := a.query(c, request.eventFilter, func(kind detector.Kind) bool { return c.Grant.Allows(subscriptions.CreateScope(kind)) })
	if err != nil {
		return err
	}
	q.IDs = request.IDs
	count, err := a.Outbox.Resend(c.Request().Context(), q, maxReplayed)
	if err != nil {
		return err
	}
	c.Outcome = "replayed " + strconv.Itoa(count)
	return camara.Respond(c, http.StatusOK, struct {
		Count int  `json:"replayed"`
		More  bool `json:"more,omitzero"`
	}{count, count == maxReplayed})
}
