package subscriptions

import (
	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
)

// API returns the name of the CAMARA API for a kind of swap, as its paths and scopes have it.
func API(kind detector.Kind) string { return kind.String() + "-swap-subscriptions" }

// SwappedType returns the type of the event that tells of a swap.
func SwappedType(kind detector.Kind) string { return eventType(kind, "swapped") }

// CreateScope returns the scope that subscribing to a kind of swap needs.
func CreateScope(kind detector.Kind) string { return API(kind) + ":" + SwappedType(kind) + ":create" }

// Version02 is the version of the API whose last event is subscription-ends.
const Version02 = "v0.2"

func eventType(kind detector.Kind, name string) string {
	return "org.camaraproject." + API(kind) + ".v0." + name
}

type eventData struct {
	PhoneNumber       ident.Number `json:"phoneNumber,omitzero"`
	SubscriptionID    uuid.UUID    `json:"subscriptionId"`
	TerminationReason reason       `json:"terminationReason,omitzero"`
}

func swappedEvent(sub *Subscription, at, now ident.Millis) delivery.Message {
	return message(sub, "swapped", at.String(), "", at, now)
}

func endedEvent(sub *Subscription, why reason, now ident.Millis) delivery.Message {
	name := "subscription-ended"
	if sub.Version == Version02 {
		name = "subscription-ends"
	}
	return message(sub, name, "ended", why, now, now)
}

// message builds an event. Its id follows from the subscription and the occasion,
// so it is the same on every node and after every restart.
func message(sub *Subscription, name, occasion string, why reason, at, now ident.Millis) delivery.Message {
	data := eventData{SubscriptionID: sub.ID, TerminationReason: why}
	if !sub.Anonymous {
		data.PhoneNumber = sub.Line
	}
	encoded, _ := json.Marshal(data) // Its shape is fixed.
	return delivery.Message{
		ID: uuid.NewSHA1(sub.ID, []byte(occasion)).String(), Stream: sub.ID.String(), Client: sub.Client, Line: sub.Line,
		Sink: sub.Sink, Type: eventType(sub.Kind, name), Queued: now,
	}.AsCloudEvent(sub.Source, at, encoded)
}
