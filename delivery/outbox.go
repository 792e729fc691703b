// Package delivery is a durable outbox, and gets each message in it to its sink.
//
// A message arrives at least once, always under the same id and in order within its stream, or ends as a dead
// letter that can be replayed. Only the first message of a stream, its head, can be sent. The backlog is on disk.
// In memory there is one endpointQueue for each client and endpoint that has messages, so that one slow sink
// delays no other. A message stays in its client's event log for a while after it has arrived.
package delivery

import (
	"encoding/binary"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Outbox entries are numbered in the order in which they are queued.
const (
	pending = store.Table[entry]("outbox")
	dead    = store.Table[entry]("outbox-dead")
	// deliveredEarlier holds the last thousand messages that format 1 delivered, without their bodies. Nothing is added.
	deliveredEarlier = store.Table[entry]("outbox-delivered")
	// streams is keyed by line, stream and number. Events are queued in the order of their lines, so a
	// burst of them changes few pages.
	streams  = store.Bucket("outbox-streams")
	counters = store.Bucket("outbox-counters")
)

var (
	queuedCount  = []byte("queued")
	pendingCount = []byte("pending")
	deadCount    = []byte("dead")
)

func streamPrefix(line ident.Number, stream string) []byte {
	return store.AppendName(append(make([]byte, 0, 64), line.Key()...), stream)
}

func (e *entry) streamKey(seq uint64) []byte {
	return binary.BigEndian.AppendUint64(streamPrefix(e.Line, e.Stream), seq)
}

func seqIn(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }

// Enqueue adds a message to the outbox, as a part of applying a command. One without a sink goes only to the event log.
func (o *Outbox) Enqueue(tx *store.Tx, m Message) {
	e := &entry{Message: m, Due: m.Queued}
	seq := uint64(counters.Count(tx, queuedCount, 1))
	index(tx, seq, e)
	if m.Sink.URL == "" {
		settle(tx, seq, e)
		return
	}
	countPending(tx, e, 1)
	if first, _ := streams.First(tx, streamPrefix(m.Line, m.Stream)); first == nil {
		o.makeHead(tx, seq, e)
	}
	store.Bucket(pending).FillPages(tx)
	pending.Put(tx, store.Uint(seq), *e)
	streams.Put(tx, e.streamKey(seq), nil)
}

// remove takes an entry out of the outbox, and makes the next one of its stream the head.
func (o *Outbox) remove(tx *store.Tx, seq uint64, e *entry) {
	pending.Delete(tx, store.Uint(seq))
	heads.Delete(tx, headKey(e.queueName(), e.Due, seq))
	streams.Delete(tx, e.streamKey(seq))
	countPending(tx, e, -1)
	if key, _ := streams.First(tx, streamPrefix(e.Line, e.Stream)); key != nil && seqIn(key) > seq {
		if next, ok := pending.Get(tx, store.Uint(seqIn(key))); ok {
			o.makeHead(tx, seqIn(key), &next)
		}
	}
}

// deadLetter moves an entry from the outbox to the dead letters.
func (o *Outbox) deadLetter(tx *store.Tx, seq uint64, e *entry, at ident.Millis) {
	o.remove(tx, seq, e)
	e.Due = at // For a dead letter, when it died.
	dead.Put(tx, store.Uint(seq), *e)
	countDead(tx, e, 1)
}

// discard deletes a dead letter, and returns it.
func discard(tx *store.Tx, seq uint64) (entry, bool) {
	e, ok := dead.Get(tx, store.Uint(seq))
	if ok {
		dead.Delete(tx, store.Uint(seq))
		unindex(tx, seq, &e)
		countDead(tx, &e, -1)
	}
	return e, ok
}
