package ingest

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/trust/sources"
)

// In a cluster, the attaches that one node takes in reach all nodes through a topic. A record's value holds them as
// format 1 does, without hints, so that nodes that have not been upgraded can read it. Its key holds a note with the
// rest: a line of JSON, followed by all attaches in full if the value does not say everything about them.

// attachesPerRecord keeps a record within the megabyte that brokers take by default.
const attachesPerRecord = 8000

// note says where the attaches of a record came from.
type note struct {
	// Observation has no source for an import.
	Observation sources.Observation `json:"observation,omitzero"`
	Arrived     ident.Millis        `json:"arrived,omitzero"`
	Probes      sources.ProbeCounts `json:"probes,omitzero"`
}

// publish sends a post's attaches in as many records as it takes. The last one tells of its rejects and probes.
func (in *Intake) publish(ctx context.Context, attaches []ident.Attach, last note) error {
	for {
		count := min(len(attaches), attachesPerRecord)
		n := last
		if count < len(attaches) {
			n = note{Observation: sources.Observation{Source: last.Observation.Source, Expected: last.Observation.Expected}}
		}
		key, value, err := encodeShared(attaches[:count], n)
		if err == nil {
			err = in.Publish(ctx, key, value, slices.ContainsFunc(attaches[:count], needsFormat2))
		}
		attaches = attaches[count:]
		if err != nil || len(attaches) == 0 {
			return err
		}
	}
}

func needsFormat2(a ident.Attach) bool { return !a.Origin.IsHint() && (a.Event != 0 || a.Number == 0) }

func encodeShared(attaches []ident.Attach, n note) (key, value []byte, err error) {
	basic, whole := make([]ident.Attach, 0, len(attaches)), true
	if len(attaches) > 0 {
		n.Arrived = attaches[0].Arrived
	}
	for _, a := range attaches {
		whole = whole && a.Arrived == n.Arrived && a.Unreadable == 0
		a.Arrived, a.Unreadable = 0, 0
		if a.IsBasic() {
			basic = append(basic, a)
		}
	}
	key, err = json.Marshal(n, jsontext.AllowInvalidUTF8(true))
	key = append(key, '\n')
	if !whole || len(basic) < len(attaches) {
		key = append(key, ident.Pack(attaches)...)
	}
	return key, ident.Pack(basic), err
}

// addShared adds the attaches of a record of the cluster's topic.
func (b *fetchedBatch) addShared(record *broker.Record, unseal func([]byte) ([]byte, error)) error {
	packed, err := unseal(record.Value)
	if err != nil {
		return err
	}
	var n note
	if len(record.Key) > 0 {
		key, err := unseal(record.Key)
		if err != nil {
			return err
		}
		header, full, _ := bytes.Cut(key, []byte("\n"))
		if err := json.Unmarshal(header, &n, jsontext.AllowInvalidUTF8(true)); err != nil {
			return err
		}
		if len(full) > 0 {
			packed = full
		}
	}
	first := len(b.Attaches)
	b.Attaches, err = ident.Unpack(b.Attaches, packed)
	for i := first; i < len(b.Attaches); i++ {
		b.Attaches[i].Arrived = cmp.Or(b.Attaches[i].Arrived, n.Arrived)
		if b.Attaches[i].Origin.IsHint() {
			b.Hints++
		}
	}
	if n.Observation.Source != "" {
		b.observed = append(b.observed, observed{Observation: n.Observation, first: first, end: len(b.Attaches)})
	}
	b.Probes.Merge(n.Probes)
	return err
}
