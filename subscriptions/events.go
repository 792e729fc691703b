package subscriptions

import (
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
)

// API returns the name of the CAMARA API for a kind of swap, as its paths and scopes have it.
func API(kind detector.Kind) string { return apis[kind] }

// These are worked out once, since every event needs them several times.
var (
	apis         = [...]string{detector.Device: "device-swap-subscriptions", detector.SIM: "sim-swap-subscriptions"}
	swappedTypes = [...]string{detector.Device: eventType(detector.Device, "swapped"), detector.SIM: eventType(detector.SIM, "swapped")}
)

// SwappedType returns the type of the event that tells of a swap.
func SwappedType(kind detector.Kind) string { return swappedTypes[kind] }

// CreateScope returns the scope that subscribing to a kind of swap needs.
func CreateScope(kind detector.Kind) string { return API(kind) + ":" + SwappedType(kind) + ":create" }

// Version02 is the version of the API whose last event is subscription-ends.
const Version02 = "v0.2"

func eventType(kind detector.Kind, name string) string {
	return "org.camaraproject." + API(kind) + ".v0." + name
}

// KindOf reads the type of an event. It reports false for one that is not a subscription's.
func KindOf(eventType string) (kind detector.Kind, isSwap, ok bool) {
	for _, kind := range []detector.Kind{detector.Device, detector.SIM} {
		if isSwap := eventType == SwappedType(kind); isSwap || strings.HasPrefix(eventType, "org.camaraproject."+API(kind)+".") {
			return kind, isSwap, true
		}
	}
	return 0, false, false
}

type eventData struct {
	PhoneNumber       ident.Number `json:"phoneNumber,omitzero"`
	SubscriptionID    uuid.UUID    `json:"subscriptionId"`
	Watchlist         string       `json:"watchlist,omitzero"`
	TerminationReason reason       `json:"terminationReason,omitzero"`
}

func swappedEvent(sub *Subscription, at, now ident.Millis) delivery.Message {
	return message(sub, SwappedType(sub.Kind), at.String(), "", at, now)
}

func endedEvent(sub *Subscription, why reason, now ident.Millis) delivery.Message {
	name := "subscription-ended"
	if sub.Version == Version02 {
		name = "subscription-ends"
	}
	return message(sub, eventType(sub.Kind, name), "ended", why, now, now)
}

// message builds an event. Its id follows from the subscription and the occasion,
// so it is the same on every node and after every restart.
func message(sub *Subscription, eventType, occasion string, why reason, at, now ident.Millis) delivery.Message {
	data := eventData{SubscriptionID: sub.ID, TerminationReason: why}
	if !sub.Anonymous {
		data.PhoneNumber = sub.Line
	}
	encoded, _ := json.Marshal(data) // Its shape is fixed.
	return delivery.Message{
		ID: uuid.NewSHA1(sub.ID, []byte(occasion)).String(), Stream: sub.ID.String(), Client: sub.Client, Line: sub.Line,
		Sink: sub.Sink, Type: eventType, Queued: now,
	}.AsCloudEvent(sub.Source, at, encoded)
}

func (w *Watchlist) swappedEvent(kind detector.Kind, line ident.Number, at, now ident.Millis) delivery.Message {
	return w.message(SwappedType(kind), eventData{PhoneNumber: line}, at.String(), at, now)
}

// endedEvent says that a line is no longer watched for a kind, or with no line that the list has lost a number or the kind.
func (w *Watchlist) endedEvent(kind detector.Kind, line ident.Number, occasion string, now ident.Millis) delivery.Message {
	data := eventData{PhoneNumber: line, TerminationReason: terminated}
	return w.message(eventType(kind, "subscription-ended"), data, occasion+" "+now.String(), now, now)
}

// message builds an event of a watchlist, which is a subscription's event with the list's name added.
func (w *Watchlist) message(eventType string, data eventData, occasion string, at, now ident.Millis) delivery.Message {
	data.SubscriptionID, data.Watchlist = w.ID, w.Name
	encoded, _ := json.Marshal(data) // Its shape is fixed.
	return delivery.Message{
		ID:     uuid.NewSHA1(w.ID, []byte(eventType+" "+data.PhoneNumber.String()+" "+occasion)).String(),
		Stream: w.ID.String(), Client: w.Client, Line: data.PhoneNumber, Sink: w.Sink, Type: eventType, Queued: now,
	}.AsCloudEvent(w.Source, at, encoded)
}
