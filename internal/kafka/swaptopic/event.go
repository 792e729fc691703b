package swaptopic

import (
	"encoding/hex"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
)

// source is the same on every node, since consumers tell repeats by source and id.
const source = "/swapd/swaps"

var idSpace = uuid.NewSHA1(uuid.NameSpaceURL, []byte(source))

type eventData struct {
	PhoneNumber      ident.Number `json:"phoneNumber"`
	Kind             string       `json:"kind"`
	FirstAssociation bool         `json:"firstAssociation"`
	// DevicePseudonym is the same for one phone on any line. It is absent if the swap's record did not show the phone.
	DevicePseudonym string `json:"devicePseudonym,omitzero"`
}

// recordOf returns a swap as a CloudEvent in structured mode, keyed by its number.
func (p *Publisher) recordOf(swap detector.Swap) broker.KeyedRecord {
	number, kind := swap.Number.String(), swap.Kind.String()
	data := eventData{PhoneNumber: swap.Number, Kind: kind, FirstAssociation: swap.First}
	if swap.Device != 0 {
		pseudonym := p.config.PseudonymKey.Derive(swap.Device.String())
		data.DevicePseudonym = hex.EncodeToString(pseudonym[:16])
	}
	encoded, _ := json.Marshal(data) // Its shape is fixed.
	event := delivery.Message{
		ID: uuid.NewSHA1(idSpace, []byte(number+" "+kind+" "+swap.At.String())).String(), Type: "swapd." + kind + "-swap.v1.swapped",
	}.AsCloudEvent(source, swap.At, encoded)
	return broker.KeyedRecord{Key: []byte(number), Value: []byte(event.Body), ContentType: event.ContentType}
}
