package sponsor

import (
	"time"

	"github.com/google/uuid"

	"swapd/delivery"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

const (
	// keepEnded is how long a session can be read after its end.
	keepEnded = 30 * 24 * time.Hour
	maxActive = 1_000_000

	errNotRunning      = cmdlog.Refusal("the campaign is paused or has not started")
	errBalance         = cmdlog.Refusal("the campaign has too little data volume left for this session")
	errTooManySessions = cmdlog.Refusal("the campaign has reached the limit of 1,000,000 active sessions")
	errEnded           = cmdlog.Refusal("the session has already ended")
)

// Why a session ended, in the words of the draft's callback.
const (
	timedOut     = "EXPIRED"
	revoked      = "TERMINATED_BY_SPONSOR"
	usedUp       = "DATA_EXHAUSTED"
	deregistered = "USER_DEREGISTERED"
	erased       = "NOT_AVAILABLE"
)

type session struct {
	ID       uuid.UUID    `json:"id"`
	Campaign Name         `json:"campaign"`
	Client   string       `json:"client"`
	Line     ident.Number `json:"line"`
	// Anonymous says that the client named the line by a token, and is never to be told its number.
	Anonymous bool         `json:"anonymous,omitzero"`
	Start     ident.Millis `json:"start"`
	End       ident.Millis `json:"end"` // Planned, and then actual.
	// Volume and Consumed are in bytes. Consumed never exceeds Volume.
	Volume   int64  `json:"volume"`
	Consumed int64  `json:"consumed,omitzero"`
	Reason   string `json:"reason,omitzero"`

	Webhook  delivery.Sink  `json:"webhook"`
	Charging *delivery.Sink `json:"charging,omitzero"`
	Source   string         `json:"source"`

	omitNumber bool // Its line is being erased.
}

func (s *session) activeKey() []byte { return append(s.Campaign.key(), s.ID[:]...) }
func (s *session) lineKey() []byte   { return append(s.Line.Key(), s.ID[:]...) }

func (s *session) timerKey() []byte {
	if s.Reason != "" {
		return timerKey(s.End.Add(keepEnded), s.Line, s.ID[:])
	}
	return timerKey(s.End, s.Line, s.ID[:])
}

func (s *Service) applyStart(tx *store.Tx, sess session) error {
	c, _ := campaigns.Get(tx, sess.Campaign.key())
	switch {
	case c.completed(sess.Start):
		return errCompleted
	case c.Paused || sess.Start < c.Start:
		return errNotRunning
	case c.prepaid() && c.available() < sess.Volume:
		return errBalance
	case c.Active >= maxActive:
		return errTooManySessions
	}
	c.Reserved += sess.Volume
	c.Active++
	campaigns.Put(tx, c.key(), c)
	sessions.Put(tx, sess.ID[:], sess)
	shown := sess.Line.Key()
	if sess.Anonymous {
		shown = ident.Number(0).Key()
	}
	active.Put(tx, sess.activeKey(), shown)
	byLine.Put(tx, sess.lineKey(), nil)
	s.setTimer(tx, sess.timerKey())
	s.notifyCharging(tx, &sess, "session-started", sess.Start, sess.Start)
	return nil
}

// end gives the campaign back what the session did not use, and tells the sponsor and the charging system.
func (s *Service) end(tx *store.Tx, sess *session, reason string, at, now ident.Millis) {
	timers.Delete(tx, sess.timerKey())
	active.Delete(tx, sess.activeKey())
	sess.Reason, sess.End = reason, min(at, sess.End)
	s.config.Outbox.Enqueue(tx, endMessage(sess, now))
	s.notifyCharging(tx, sess, "session-ended", sess.End, now)
	sess.Webhook, sess.Charging = delivery.Sink{}, nil
	sessions.Put(tx, sess.ID[:], *sess)
	s.setTimer(tx, sess.timerKey())

	c, _ := campaigns.Get(tx, sess.Campaign.key())
	c.Reserved -= sess.Volume - sess.Consumed
	c.Active--
	s.saveCampaign(tx, &c, now)
}

func deleteSession(tx *store.Tx, sess *session) {
	timers.Delete(tx, sess.timerKey())
	byLine.Delete(tx, sess.lineKey())
	sessions.Delete(tx, sess.ID[:])
}

type revokeCommand struct {
	ID uuid.UUID    `json:"id"`
	At ident.Millis `json:"at"`
}

func (s *Service) applyRevoke(tx *store.Tx, r revokeCommand) error {
	sess, ok := sessions.Get(tx, r.ID[:])
	if !ok || sess.Reason != "" || sess.End <= r.At {
		return errEnded
	}
	s.end(tx, &sess, revoked, r.At, r.At)
	return nil
}
