package delivery

import (
	"bytes"
	"encoding/binary"
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

// outcome is what an attempt means for its letter.
type outcome string

const (
	success outcome = "delivered"
	retry   outcome = "retry"
	giveUp  outcome = "dead"
	gone    outcome = "gone" // The sink wants no more of this stream.
)

type attempted struct {
	Number  uint64       `json:"number"`
	Attempt Attempt      `json:"attempt"`
	Outcome outcome      `json:"outcome"`
	Due     ident.Millis `json:"due,omitzero"`
	Held    bool         `json:"held,omitzero"`
}

// chosen names some letters.
type chosen struct {
	Numbers []uint64     `json:"numbers"`
	At      ident.Millis `json:"at"`
}

// perCommand bounds the letters that one command names.
const perCommand = 1000

type commands struct {
	attempted                         cmdlog.Op[[]attempted]
	expedite, expire, replay, discard cmdlog.Op[chosen]
}

func (o *Outbox) define(log *cmdlog.Log) commands {
	each := func(name string, apply func(tx *store.Tx, number uint64, at ident.Millis)) cmdlog.Op[chosen] {
		return cmdlog.Define(log, name, func(tx *store.Tx, c chosen) error {
			for _, number := range c.Numbers {
				apply(tx, number, c.At)
			}
			return nil
		})
	}
	return commands{
		attempted: cmdlog.Define(log, "outbox.attempted/1", func(tx *store.Tx, results []attempted) error {
			for _, result := range results {
				o.applyAttempted(tx, result)
			}
			return nil
		}),
		expedite: each("outbox.expedite/1", func(tx *store.Tx, number uint64, at ident.Millis) {
			if l, ok := pending.Get(tx, store.Uint(number)); ok && l.Attempts > 0 && !l.Held && l.Due > at {
				o.reschedule(tx, number, &l, at)
			}
		}),
		expire: each("outbox.expire/1", func(tx *store.Tx, number uint64, at ident.Millis) {
			if l, ok := pending.Get(tx, store.Uint(number)); ok {
				l.note(Attempt{At: at, Error: "given up: the sink's host was still failing at the end of --retry-for"})
				o.bury(tx, number, &l, at)
			}
		}),
		replay: each("outbox.replay/1", func(tx *store.Tx, number uint64, at ident.Millis) {
			if l, ok := discard(tx, number); ok {
				l.Queued = at
				o.Enqueue(tx, l.Message)
			}
		}),
		discard: each("outbox.discard/1", func(tx *store.Tx, number uint64, _ ident.Millis) { discard(tx, number) }),
	}
}

func appendAll(op cmdlog.Op[chosen], numbers []uint64) error {
	for some := range slices.Chunk(numbers, perCommand) {
		if err := op(chosen{some, ident.Now()}); err != nil {
			return err
		}
	}
	return nil
}

func (o *Outbox) applyAttempted(tx *store.Tx, c attempted) {
	l, ok := pending.Get(tx, store.Uint(c.Number))
	if !ok {
		return // Another node has settled it, or its line was erased.
	}
	l.Attempts++
	l.note(c.Attempt)
	switch c.Outcome {
	case success:
		o.remove(tx, c.Number, &l)
		l.Body, l.Sink.Secrets = "", nil
		n := uint64(counters.Count(tx, deliveredCount, 1))
		store.Bucket(delivered).Rising(tx)
		delivered.Put(tx, store.Uint(n), l)
		delivered.Delete(tx, store.Uint(n-keptDelivered))
	case retry:
		l.Held = c.Held
		o.reschedule(tx, c.Number, &l, c.Due)
	case giveUp:
		o.bury(tx, c.Number, &l, c.Attempt.At)
	case gone:
		o.bury(tx, c.Number, &l, c.Attempt.At)
		for _, key := range streams.Keys(tx, streamPrefix(l.Line, l.Stream)) {
			if behind, ok := pending.Get(tx, store.Uint(numberIn(key))); ok {
				behind.note(Attempt{At: c.Attempt.At, Error: "not sent: the sink answered 410 to an earlier event"})
				o.bury(tx, numberIn(key), &behind, c.Attempt.At)
			}
		}
		for _, notify := range o.onGone {
			notify(tx, l.Message, c.Attempt.At)
		}
	}
}

// reschedule is for the head of a stream.
func (o *Outbox) reschedule(tx *store.Tx, number uint64, l *letter, due ident.Millis) {
	heads.Delete(tx, l.headKey(number))
	l.Due = due
	pending.Put(tx, store.Uint(number), *l)
	o.promote(tx, number, l)
}

// OnGone has notify called, as a part of applying a command, when a sink answers a message with 410. The
// rest of its stream are dead letters by then.
func (o *Outbox) OnGone(notify func(tx *store.Tx, m Message, at ident.Millis)) {
	o.onGone = append(o.onGone, notify)
}

// Waiting returns the sink of a stream that has a message still to be delivered.
func (o *Outbox) Waiting(tx *store.Tx, line ident.Number, stream string) (Sink, bool) {
	key, _ := streams.First(tx, streamPrefix(line, stream))
	if key == nil {
		return Sink{}, false
	}
	l, ok := pending.Get(tx, store.Uint(numberIn(key)))
	return l.Sink, ok
}

// Erase removes every message about a line, as a part of applying a command.
func (o *Outbox) Erase(tx *store.Tx, line ident.Number, _ ident.Millis) {
	for _, key := range streams.Keys(tx, line.Key()) {
		if l, ok := pending.Get(tx, store.Uint(numberIn(key))); ok {
			o.remove(tx, numberIn(key), &l)
		}
	}
	mention := binary.AppendUvarint(nil, uint64(line)) // A letter's first field.
	about := func(table store.Table[letter]) (numbers []uint64) {
		for key, data := range store.Bucket(table).From(tx, nil) {
			if bytes.HasPrefix(data, mention) {
				numbers = append(numbers, numberIn(key))
			}
		}
		return numbers
	}
	for _, number := range about(dead) {
		discard(tx, number)
	}
	for _, number := range about(delivered) {
		delivered.Delete(tx, store.Uint(number))
	}
}
