package sponsor

import (
	"crypto/sha256"

	"github.com/google/uuid"

	"swapd/delivery"
	"swapd/internal/camara/httpjson"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// chargingClient is whose webhook secret signs the charging system's events.
const chargingClient = "charging"

// messageID is the same on every node. It has the form of a random UUID, which the draft demands of x-correlator.
func messageID(stream, occasion string) string {
	return uuid.NewHash(sha256.New(), uuid.Nil, []byte(stream+" "+occasion), 4).String()
}

// callback is the body of both of the draft's callbacks.
type callback struct {
	APIVersion  string `json:"api_version"`
	ContentType string `json:"datacontenttype"`
	Name

	SessionID    uuid.UUID    `json:"sessionId,omitzero"`
	Reason       string       `json:"reason,omitzero"`
	EndTimestamp ident.Millis `json:"endTimestamp,omitzero"`

	EventType string       `json:"eventType,omitzero"`
	Timestamp ident.Millis `json:"timestamp,omitzero"`
}

func (c callback) toMessage(m delivery.Message) delivery.Message {
	c.APIVersion = "1.0.0"
	c.ContentType = "application/json"
	body, _ := httpjson.Encode(c) // Its shape is fixed.
	m.ID = messageID(m.Stream, m.Type)
	m.ContentType = c.ContentType
	m.Body = string(body)
	return m
}

func (s *session) shownLine() ident.Number {
	if s.omitNumber {
		return 0
	}
	return s.Line
}

func endMessage(s *session, now ident.Millis) delivery.Message {
	return callback{Name: s.Campaign, SessionID: s.ID, Reason: s.Reason, EndTimestamp: s.End}.toMessage(delivery.Message{
		Stream: s.ID.String(), Client: s.Client, Line: s.shownLine(), Sink: s.Webhook, Type: "sponsorship-ended", Queued: now,
	})
}

func alertMessage(c *campaign, alert string, now ident.Millis) delivery.Message {
	return callback{Name: c.Name, EventType: alert, Timestamp: now}.toMessage(delivery.Message{
		Stream: c.SponsorID + "/" + c.CampaignID, Client: c.Client, Sink: c.Alerts.Sink, Type: alert, Queued: now,
	})
}

type chargingData struct {
	Name
	SessionID     uuid.UUID    `json:"sessionId"`
	PhoneNumber   ident.Number `json:"phoneNumber,omitzero"`
	StartTime     ident.Millis `json:"startTime"`
	EndTime       ident.Millis `json:"endTime"`
	VolumeBytes   int64        `json:"volumeBytes"`
	ConsumedBytes int64        `json:"consumedBytes"`
	Reason        string       `json:"reason,omitzero"`
}

func (s *session) chargingStream() string { return "charging/" + s.ID.String() }

// requeueFinalMessages queues again those of an ended session's last messages that have not arrived, as they are about to be erased.
func (s *Service) requeueFinalMessages(tx *store.Tx, sess *session, now ident.Millis) {
	if sink, waiting := s.config.Outbox.Waiting(tx, sess.Line, sess.ID.String()); waiting {
		sess.Webhook = sink
		s.config.Outbox.Enqueue(tx, endMessage(sess, now))
	}
	if sink, waiting := s.config.Outbox.Waiting(tx, sess.Line, sess.chargingStream()); waiting {
		sess.Charging = &sink
		s.notifyCharging(tx, sess, "session-ended", sess.End, now)
	}
}

func (s *Service) notifyCharging(tx *store.Tx, sess *session, what string, at, now ident.Millis) {
	if sess.Charging == nil {
		return
	}
	m := delivery.Message{
		Stream: sess.chargingStream(), Client: chargingClient, Line: sess.shownLine(), Sink: *sess.Charging,
		Type: "swapd.sponsored-data.v1." + what, Queued: now,
	}
	m.ID = messageID(m.Stream, what)
	data, _ := httpjson.Encode(chargingData{sess.Campaign, sess.ID, m.Line, sess.Start, sess.End, sess.Volume, sess.Consumed, sess.Reason})
	s.config.Outbox.Enqueue(tx, m.AsCloudEvent(sess.Source, at, data))
}
