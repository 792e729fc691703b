package sponsor

import (
	"bytes"
	"cmp"
	"errors"
	"net/http"
	"time"

	"github.com/google/uuid"

	"swapd/internal/camara"
	"swapd/internal/ident"
)

type startRequest struct {
	Name
	PhoneNumber   *string         `json:"phoneNumber"`
	DataVolume    *camara.Integer `json:"dataVolume"`
	Duration      *camara.Integer `json:"duration"`
	WebhookURL    string          `json:"webhookUrl"`
	CallbackToken string          `json:"callbackToken"`
}

func (r *startRequest) check(c *camara.Call) error {
	switch token, err := uuid.Parse(r.CallbackToken); {
	case r.PhoneNumber == nil && c.Grant.Line == 0:
		return camara.Invalid("phoneNumber is required")
	case r.DataVolume != nil && (*r.DataVolume < 1 || *r.DataVolume > maxVolume):
		return camara.Invalid("dataVolume must be from 1 to 1000 MB")
	case r.Duration != nil && (*r.Duration < 1 || *r.Duration > maxDuration):
		return camara.Invalid("duration must be from 1 to 1440 minutes")
	case err != nil || len(r.CallbackToken) != 36 || token.Version() != 4:
		return camara.Invalid("callbackToken must be a version 4 UUID")
	}
	return nil
}

// sessionView is the start of every response about a session.
type sessionView struct {
	Name
	SessionID   uuid.UUID    `json:"sessionId"`
	PhoneNumber ident.Number `json:"phoneNumber,omitzero"`
	StartTime   ident.Millis `json:"startTime"`
	EndTime     ident.Millis `json:"endTime"`
}

func (s *session) view() sessionView {
	v := sessionView{Name: s.Campaign, SessionID: s.ID, StartTime: s.Start, EndTime: s.End}
	if !s.Anonymous {
		v.PhoneNumber = s.Line
	}
	return v
}

func (s *Service) startSession(c *camara.Call) error {
	request, err := camara.Decode[startRequest](c)
	if err != nil {
		return err
	}
	sess, err := s.newSession(c, &request)
	if err != nil {
		return err
	}
	switch err := s.start(sess); {
	case errors.Is(err, errCompleted), errors.Is(err, errNotRunning):
		return conflict(err)
	case errors.Is(err, errBalance), errors.Is(err, errTooManySessions):
		return camara.Fail(http.StatusTooManyRequests, "QUOTA_EXCEEDED", err.Error())
	case err != nil:
		return err
	}
	return camara.Respond(c, http.StatusCreated, struct {
		sessionView
		Volume int64 `json:"sponsoredDataVolume"`
	}{sess.view(), sess.Volume / megabyte})
}

func (s *Service) newSession(c *camara.Call, r *startRequest) (sess session, err error) {
	if err := r.check(c); err != nil {
		return sess, err
	}
	sess = session{ID: uuid.New(), Client: c.Grant.Client, Anonymous: r.PhoneNumber == nil, Source: s.config.URL + root}
	if s.config.Charging != nil {
		sess.Charging = new(*s.config.Charging)
		s.config.Sinks.Reseal(sess.Charging) // It was sealed at start.
	}
	if sess.Line, err = c.SubjectOrSame(r.PhoneNumber); err != nil {
		return sess, err
	}
	if sess.Webhook, err = s.webhook(c, r.WebhookURL, r.CallbackToken); err != nil {
		return sess, err
	}
	camp, err := s.ownedCampaign(c, r.Name)
	if err := cmp.Or(err, s.config.Coverage.Excludes(sess.Line)); err != nil {
		return sess, err
	}
	if !s.config.Known(sess.Line) {
		return sess, camara.ErrUnknownLine
	}
	volume := camp.DefaultVolume
	minutes := camp.DefaultDuration
	if r.DataVolume != nil {
		volume = int64(*r.DataVolume)
	}
	if r.Duration != nil {
		minutes = int64(*r.Duration)
	}
	sess.Campaign = camp.Name
	sess.Volume = volume * megabyte
	sess.Start = ident.Now()
	sess.End = min(sess.Start.Add(time.Duration(minutes)*time.Minute), camp.End)
	return sess, nil
}

func (s *Service) sessionInPath(c *camara.Call) (session, error) {
	id, err := uuid.Parse(c.Param("sessionId"))
	if err != nil {
		return session{}, camara.Invalid("sessionId must be a UUID")
	}
	camp, err := s.ownedCampaign(c, nameInPath(c))
	if err != nil {
		return session{}, err
	}
	sess, _, err := sessions.Read(s.log.DB(), id[:])
	switch {
	case err != nil:
	case sess.Client != c.Grant.Client || c.Grant.Line != 0 && c.Grant.Line != sess.Line:
		err = camara.NotFound("there is no such session")
	case !bytes.Equal(sess.Campaign.key(), camp.key()):
		err = camara.Fail(http.StatusUnprocessableEntity, "DEVICE_IDENTIFIERS_MISMATCH", "the session belongs to another of this client's campaigns")
	default:
		c.Line = sess.Line
	}
	return sess, err
}

// endReasons has the draft's other spelling of each reason, for a status.
var endReasons = map[string]string{
	timedOut: "validity_expired", usedUp: "data_exhausted", revoked: "session_revoked", deregistered: "not_available",
}

func (s *Service) sessionStatus(c *camara.Call) error {
	sess, err := s.sessionInPath(c)
	if err == nil {
		_, err = c.Consent(sess.Line)
	}
	if err != nil {
		return err
	}
	if sess.Reason == "" && sess.End <= ident.Now() {
		sess.Reason = timedOut // Its timer is about to fire.
	}
	status, available := "inactive", int64(0)
	if sess.Reason == "" {
		status = "active"
		available = (sess.Volume - sess.Consumed) / megabyte
	}
	return camara.Respond(c, http.StatusOK, struct {
		sessionView
		Status    string `json:"sessionStatus"`
		Consumed  int64  `json:"dataVolumeConsumed"`
		Available int64  `json:"dataVolumeAvailable"`
		EndReason string `json:"endReason,omitzero"`
	}{sess.view(), status, megabytesUp(sess.Consumed), available, endReasons[sess.Reason]})
}

func (s *Service) revokeSession(c *camara.Call) error {
	sess, err := s.sessionInPath(c)
	if err != nil {
		return err
	}
	sess.End = ident.Now()
	if err := s.revoke(revokeCommand{sess.ID, sess.End}); errors.Is(err, errEnded) {
		return conflict(err)
	} else if err != nil {
		return err
	}
	return camara.Respond(c, http.StatusOK, struct {
		sessionView
		Result string `json:"requestResult"`
	}{sess.view(), "successful_revocation"})
}
