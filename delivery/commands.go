package delivery

import (
	"net/http"
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

// outcome says what happens to an entry after an attempt.
type outcome string

const (
	success outcome = "delivered"
	retry   outcome = "retry"
	giveUp  outcome = "dead"
	gone    outcome = "gone" // The sink wants no more of this stream.
)

// attemptResult is the command that records one attempt, and what follows from it.
type attemptResult struct {
	Seq        uint64       `json:"number"`
	Attempt    Attempt      `json:"attempt"`
	Outcome    outcome      `json:"outcome"`
	Due        ident.Millis `json:"due,omitzero"`
	RetryAfter bool         `json:"held,omitzero"`

	// The rest is for the breaker of the node that made the attempt.
	target      target
	unreachable bool
	holdUntil   ident.Millis
	// withheld says that no request was made, so nothing was learned of the sink.
	withheld bool
}

// holdsEndpoint reports whether the sink has asked for a pause in all requests, and not only in this message's.
func (r attemptResult) holdsEndpoint() bool {
	return r.RetryAfter && (r.Attempt.Status == http.StatusTooManyRequests || r.Attempt.Status == http.StatusServiceUnavailable)
}

// entriesCommand names the entries that a command acts on.
type entriesCommand struct {
	Seqs []uint64     `json:"numbers"`
	At   ident.Millis `json:"at"`
}

// perCommand bounds the entries that one command names.
const perCommand = 1000

type commands struct {
	attempted                         cmdlog.Op[[]attemptResult]
	expedite, expire, replay, discard cmdlog.Op[entriesCommand]
	resend                            cmdlog.Op[resendCommand]
	endpoint                          cmdlog.Op[endpointCommand]
}

func (o *Outbox) define(log *cmdlog.Log) commands {
	each := func(name string, apply func(tx *store.Tx, seq uint64, at ident.Millis)) cmdlog.Op[entriesCommand] {
		return cmdlog.Define(log, name, func(tx *store.Tx, c entriesCommand) error {
			for _, seq := range c.Seqs {
				apply(tx, seq, c.At)
			}
			return nil
		})
	}
	return commands{
		attempted: cmdlog.Define(log, "outbox.attempted/1", func(tx *store.Tx, results []attemptResult) error {
			health := healthChanges{}
			for _, result := range results {
				o.applyAttempted(tx, result, health)
			}
			o.saveHealth(tx, health)
			return nil
		}),
		resend:   cmdlog.Define(log, "outbox.resend/1", o.applyResend),
		endpoint: cmdlog.Define(log, "endpoint.put/1", o.applyEndpoint),
		expedite: each("outbox.expedite/1", func(tx *store.Tx, seq uint64, at ident.Millis) {
			if e, ok := pending.Get(tx, store.Uint(seq)); ok && e.Attempts > 0 && !e.RetryAfter && e.Due > at {
				o.reschedule(tx, seq, &e, at)
			}
		}),
		expire: each("outbox.expire/1", func(tx *store.Tx, seq uint64, at ident.Millis) {
			if e, ok := pending.Get(tx, store.Uint(seq)); ok {
				e.recordAttempt(Attempt{At: at, Error: givenUp})
				o.deadLetter(tx, seq, &e, at)
			}
		}),
		replay: each("outbox.replay/1", func(tx *store.Tx, seq uint64, at ident.Millis) {
			if e, ok := discard(tx, seq); ok {
				e.Queued = at
				o.Enqueue(tx, e.Message)
			}
		}),
		discard: each("outbox.discard/1", func(tx *store.Tx, seq uint64, _ ident.Millis) { discard(tx, seq) }),
	}
}

func appendAll(op cmdlog.Op[entriesCommand], seqs []uint64) error {
	for some := range slices.Chunk(seqs, perCommand) {
		if err := op(entriesCommand{some, ident.Now()}); err != nil {
			return err
		}
	}
	return nil
}

func (o *Outbox) applyAttempted(tx *store.Tx, c attemptResult, health healthChanges) {
	e, ok := pending.Get(tx, store.Uint(c.Seq))
	if !ok {
		return // Another node has settled it, or its line was erased.
	}
	health.add(e.queueName(), c)
	e.Attempts++
	e.recordAttempt(c.Attempt)
	switch c.Outcome {
	case success:
		o.remove(tx, c.Seq, &e)
		settle(tx, c.Seq, &e)
	case retry:
		e.RetryAfter = c.RetryAfter
		o.reschedule(tx, c.Seq, &e, c.Due)
	case giveUp:
		o.deadLetter(tx, c.Seq, &e, c.Attempt.At)
	case gone:
		o.deadLetter(tx, c.Seq, &e, c.Attempt.At)
		for _, key := range streams.Keys(tx, streamPrefix(e.Line, e.Stream)) {
			if behind, ok := pending.Get(tx, store.Uint(seqIn(key))); ok {
				behind.recordAttempt(Attempt{At: c.Attempt.At, Error: "not sent: the sink answered 410 to an earlier event"})
				o.deadLetter(tx, seqIn(key), &behind, c.Attempt.At)
			}
		}
		for _, notify := range o.onGone {
			notify(tx, e.Message, c.Attempt.At)
		}
	}
}

// reschedule sets the due time of a stream's head.
func (o *Outbox) reschedule(tx *store.Tx, seq uint64, e *entry, due ident.Millis) {
	heads.Delete(tx, headKey(e.queueName(), e.Due, seq))
	e.Due = due
	pending.Put(tx, store.Uint(seq), *e)
	o.makeHead(tx, seq, e)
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
	e, ok := pending.Get(tx, store.Uint(seqIn(key)))
	return e.Sink, ok
}

// Unreceived returns the messages about a line that their clients may not have yet: all but the delivered ones.
func (o *Outbox) Unreceived(tx *store.Tx, line ident.Number) (events []LoggedEvent) {
	for key := range byLine.Prefixed(tx, line.Key()) {
		if e, ok := readLogged(tx, seqIn(key), ""); ok && e.State != Delivered {
			events = append(events, e)
		}
	}
	return events
}

// SkipNumber uses up a message's number. It is for a command that may queue a message on other nodes and not on this one,
// since each drops settled messages by its own clock. They must all go on numbering alike.
func (o *Outbox) SkipNumber(tx *store.Tx) { counters.Count(tx, queuedCount, 1) }

// Erase removes every message about a line, as a part of applying a command.
func (o *Outbox) Erase(tx *store.Tx, line ident.Number, _ ident.Millis) {
	for _, key := range byLine.Keys(tx, line.Key()) {
		seq := seqIn(key)
		if e, ok := pending.Get(tx, store.Uint(seq)); ok {
			o.remove(tx, seq, &e)
			unindex(tx, seq, &e)
		}
		discard(tx, seq)
		dropSettled(tx, seq)
	}
	for _, key := range store.Bucket(deliveredEarlier).Keys(tx, nil) {
		if e, _ := deliveredEarlier.Get(tx, key); e.Line == line {
			deliveredEarlier.Delete(tx, key)
		}
	}
}
