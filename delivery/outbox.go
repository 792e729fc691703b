// Package delivery is a durable outbox, and gets each message in it to its sink.
//
// A message arrives at least once, always under the same id and in order within its stream, or ends as a
// dead letter that can be replayed. The backlog is on disk: memory holds a little for each endpoint that
// has one. Each client's traffic to each endpoint has a lane of its own, so one slow sink delays no other.
package delivery

import (
	"encoding/binary"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/worker/shard"
)

// Letters are numbered in the order in which they are queued.
const (
	pending   = store.Table[letter]("outbox")
	dead      = store.Table[letter]("outbox-dead")
	delivered = store.Table[letter]("outbox-delivered") // The latest few, without their bodies.
	// streams is keyed by line, stream and number. Events are queued in the order of their lines, so a
	// burst of them changes few pages.
	streams = store.Bucket("outbox-streams")
	// heads has the first letter of each stream, keyed by lane, due time and number. Its value is the share.
	heads    = store.Bucket("outbox-heads")
	counters = store.Bucket("outbox-counters")

	keptDelivered = 1000
)

var (
	queuedCount    = []byte("queued")
	pendingCount   = []byte("pending")
	deadCount      = []byte("dead")
	deliveredCount = []byte("delivered")
)

// head is an entry of heads.
type head struct {
	number uint64
	due    ident.Millis
}

func parseHead(key []byte) head {
	end := key[len(key)-16:]
	return head{due: ident.Millis(binary.BigEndian.Uint64(end)), number: binary.BigEndian.Uint64(end[8:])}
}

func (l *letter) headKey(number uint64) []byte {
	return append(append(store.Name(l.lane()), store.Uint(uint64(l.Due))...), store.Uint(number)...)
}

func streamPrefix(line ident.Number, stream string) []byte {
	return store.AppendName(append(make([]byte, 0, 64), line.Key()...), stream)
}

func (l *letter) streamKey(number uint64) []byte {
	return binary.BigEndian.AppendUint64(streamPrefix(l.Line, l.Stream), number)
}

func numberIn(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }

// Enqueue adds a message to the outbox, as a part of applying a command.
func (o *Outbox) Enqueue(tx *store.Tx, m Message) {
	l := &letter{Message: m, Due: m.Queued}
	number := uint64(counters.Count(tx, queuedCount, 1))
	counters.Count(tx, pendingCount, 1)
	if first, _ := streams.First(tx, streamPrefix(m.Line, m.Stream)); first == nil {
		o.promote(tx, number, l)
	}
	store.Bucket(pending).Rising(tx)
	pending.Put(tx, store.Uint(number), *l)
	streams.Put(tx, l.streamKey(number), nil)
}

// promote makes a letter the head of its stream.
func (o *Outbox) promote(tx *store.Tx, number uint64, l *letter) {
	heads.Put(tx, l.headKey(number), []byte{shard.Of(l.Line)})
	lane, h, untried := l.lane(), head{number, l.Due}, l.Attempts == 0
	tx.OnCommit(func() { o.poke(lane, h, untried) })
}

// remove takes a letter out of the outbox, and lets the next of its stream go.
func (o *Outbox) remove(tx *store.Tx, number uint64, l *letter) {
	pending.Delete(tx, store.Uint(number))
	heads.Delete(tx, l.headKey(number))
	streams.Delete(tx, l.streamKey(number))
	counters.Count(tx, pendingCount, -1)
	if key, _ := streams.First(tx, streamPrefix(l.Line, l.Stream)); key != nil && numberIn(key) > number {
		if next, ok := pending.Get(tx, store.Uint(numberIn(key))); ok {
			o.promote(tx, numberIn(key), &next)
		}
	}
}

func (o *Outbox) bury(tx *store.Tx, number uint64, l *letter, at ident.Millis) {
	o.remove(tx, number, l)
	l.Due = at // For a dead letter, when it died.
	dead.Put(tx, store.Uint(number), *l)
	counters.Count(tx, deadCount, 1)
}

func discard(tx *store.Tx, number uint64) (letter, bool) {
	l, ok := dead.Get(tx, store.Uint(number))
	if ok {
		dead.Delete(tx, store.Uint(number))
		counters.Count(tx, deadCount, -1)
	}
	return l, ok
}
