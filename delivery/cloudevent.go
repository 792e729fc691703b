package delivery

import (
	"strings"

	"github.com/cloudevents/sdk-go/v2/event"
	"github.com/cloudevents/sdk-go/v2/types"

	"swapd/internal/ident"
)

// usualEnvelope is about how many bytes a CloudEvent has beside its data.
const usualEnvelope = 320

// AsCloudEvent returns the message with a body: a CloudEvent of its ID and Type, in structured mode. data is JSON.
//
// The SDK builds the event and does not send it: its client has no timeout, follows redirects and reads
// responses without bound.
func (m Message) AsCloudEvent(source string, at ident.Millis, data []byte) Message {
	e := event.New()
	e.SetID(m.ID)
	e.SetSource(source)
	e.SetType(m.Type)
	e.SetTime(at.Time())
	e.SetDataContentType(event.ApplicationJSON)
	e.DataEncoded = data // SetData would take bytes for binary, and write them in base64.
	var body strings.Builder
	body.Grow(usualEnvelope + len(data))
	_ = event.WriteJson(&e, &body) // It fails only on an unknown version of the specification.
	// The SDK trims a time's trailing zeros. With them it reads as retrieve-date's does, and sorts as text.
	const member = `"time":"`
	m.Body = strings.Replace(body.String(), member+types.FormatTime(at.Time()), member+at.String(), 1)
	m.ContentType = event.ApplicationCloudEventsJSON
	return m
}
