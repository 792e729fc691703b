package delivery

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/cloudevents/sdk-go/v2/event"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// A client's event log is an index over the pending, dead and settled messages. A message's number is its place in the log,
// and is the same on every node.
const (
	// settled holds the messages that were delivered, or had no sink, for KeepEvents.
	settled = store.Table[entry]("outbox-settled")
	// byClient is keyed by client and number, and has the time of queueing. byLine is keyed by line and number.
	byClient = store.Bucket("outbox-by-client")
	byLine   = store.Bucket("outbox-by-line")
	// forgotten has, by client, the number of its latest settled message that has been dropped for its age. Under the
	// empty name it has the number up to which this node may lack settled messages. Each node drops them by its own clock.
	forgotten = store.Table[uint64]("outbox-forgotten")
	// inherited has, by client, the number up to which the log is that of a removed client of the same name.
	inherited = store.Table[uint64]("outbox-inherited")
)

// The states of a message.
const (
	Pending   = "pending"
	Delivered = "delivered"
	Dead      = "dead"
	// Logged is for a message that has no sink, and can only be read from the log.
	Logged = "logged"
)

var (
	// ErrCursorExpired says that some of the events after a cursor have been dropped.
	ErrCursorExpired = errors.New("events after this cursor have passed the log's retention: start again without one")
	// ErrCursorUnknown is returned for a cursor past the end of the log.
	ErrCursorUnknown = errors.New("this cursor is past the end of the log: start again without one")
)

func logKey(client string, seq uint64) []byte {
	return binary.BigEndian.AppendUint64(store.Name(client), seq)
}

func lineKey(line ident.Number, seq uint64) []byte {
	return binary.BigEndian.AppendUint64(line.Key(), seq)
}

// latestOf returns the number of a client's latest message, or 0.
func latestOf(tx *store.Tx, client string) uint64 {
	if key := byClient.KeyBefore(tx, logKey(client, math.MaxUint64)); bytes.HasPrefix(key, store.Name(client)) {
		return seqIn(key)
	}
	return 0
}

func index(tx *store.Tx, seq uint64, e *entry) {
	byClient.FillPages(tx)
	byClient.Put(tx, logKey(e.Client, seq), store.Uint(uint64(e.Queued)))
	if e.Line != 0 {
		byLine.Put(tx, lineKey(e.Line, seq), nil)
	}
}

func unindex(tx *store.Tx, seq uint64, e *entry) {
	byClient.Delete(tx, logKey(e.Client, seq))
	byLine.Delete(tx, lineKey(e.Line, seq))
}

func settle(tx *store.Tx, seq uint64, e *entry) {
	store.Bucket(settled).FillPages(tx)
	settled.Put(tx, store.Uint(seq), *e)
}

// dropSettled deletes a settled message, and reports whether there was one.
func dropSettled(tx *store.Tx, seq uint64) bool {
	e, ok := settled.Get(tx, store.Uint(seq))
	if ok {
		settled.Delete(tx, store.Uint(seq))
		unindex(tx, seq, &e)
	}
	return ok
}

func (e *entry) settledState() string {
	if e.Sink.URL == "" {
		return Logged
	}
	return Delivered
}

// LoggedEvent is a CloudEvent in its client's log.
type LoggedEvent struct {
	Message
	Cursor   uint64
	State    string
	Attempts int
	// Latest is the latest attempt, if there was one.
	Latest Attempt
}

// LogQuery chooses from a client's events. Each field that is set must match.
type LogQuery struct {
	Client string
	// After is the cursor of the last event that the caller has seen.
	After uint64
	// Resumes says that After was given, even if it is 0.
	Resumes bool
	State   string
	// Since and Until bound the time of queueing.
	Since, Until ident.Millis
	// Line matches only the events that show its number.
	Line ident.Number
	IDs  []string
	// Visible has the last word. It is not called within a transaction.
	Visible func(*LoggedEvent) (bool, error)
}

// logStep is how many entries of an index are looked at in one transaction.
const logStep = 1000

// Events returns up to limit of a client's events, oldest first, and the cursor to go on from.
func (o *Outbox) Events(ctx context.Context, q LogQuery, limit int) (events []LoggedEvent, next uint64, err error) {
	var floor, latest, end uint64
	err = o.db.View(func(tx *store.Tx) error {
		floor, _ = forgotten.Get(tx, store.Name(q.Client))
		end = uint64(counters.Count(tx, queuedCount, 0))
		latest = latestOf(tx, q.Client)
		return nil
	})
	switch {
	case err != nil:
		return nil, 0, err
	case q.After > end:
		return nil, 0, ErrCursorUnknown
	case q.State == Pending || q.State == Dead: // These do not age out of the log.
	case q.Resumes && q.After < floor:
		return nil, 0, ErrCursorExpired
	default:
		q.After = max(q.After, floor)
	}
	events, next, err = o.search(ctx, q, limit)
	if q.Line != 0 && len(events) < limit {
		next = max(next, latest) // Otherwise the cursor of a quiet line would expire with the events of other lines.
	}
	return events, next, err
}

func (o *Outbox) search(ctx context.Context, q LogQuery, limit int) (events []LoggedEvent, next uint64, err error) {
	for more := true; more; {
		var some []LoggedEvent
		err := o.db.View(func(tx *store.Tx) error {
			some, more = q.step(tx, limit-len(events))
			return ctx.Err()
		})
		if err != nil {
			return nil, 0, err
		}
		for _, e := range some {
			if visible, err := q.Visible(&e); err != nil {
				return nil, 0, err
			} else if visible {
				events = append(events, e)
			}
		}
		more = more && len(events) < limit
	}
	return events, q.After, nil
}

// step moves the query's cursor on, and returns up to limit events that it has passed.
func (q *LogQuery) step(tx *store.Tx, limit int) (some []LoggedEvent, more bool) {
	from, _ := inherited.Get(tx, []byte(q.Client))
	from = max(from, q.After) + 1
	entries := byClient.Within(tx, store.Name(q.Client), logKey(q.Client, from))
	if q.Line != 0 {
		entries = byLine.Within(tx, q.Line.Key(), lineKey(q.Line, from))
	}
	looked := 0
	for key := range entries {
		if len(some) == limit || looked == logStep {
			return some, true
		}
		looked++
		e, ok := readLogged(tx, seqIn(key), q.State)
		if ok && q.matches(&e) {
			some = append(some, e)
		}
		// On a line's index, a cursor that passed another client's event would show that there is one.
		if q.Line == 0 || ok && q.matches(&e) || looked == logStep {
			q.After = seqIn(key)
		}
	}
	return some, false
}

// readLogged reads a message in whichever state it is, or only in the state that is wanted.
func readLogged(tx *store.Tx, seq uint64, wanted string) (LoggedEvent, bool) {
	e, state := readEntry(tx, seq, wanted)
	logged := LoggedEvent{Message: e.Message, Cursor: seq, State: state, Attempts: e.Attempts, Latest: e.lastAttempt()}
	return logged, state != "" && (wanted == "" || wanted == state)
}

// readEntry returns a message and its state, which is empty if there is none. It need not find one whose state is not wanted.
func readEntry(tx *store.Tx, seq uint64, wanted string) (entry, string) {
	for _, place := range []struct {
		table store.Table[entry]
		state string
	}{{settled, ""}, {pending, Pending}, {dead, Dead}} {
		if (wanted == Pending || wanted == Dead) && wanted != place.state {
			continue
		}
		if e, ok := place.table.Get(tx, store.Uint(seq)); ok {
			return e, cmp.Or(place.state, e.settledState())
		}
	}
	return entry{}, ""
}

// isClientsEvent reports whether a message is a CloudEvent for a client. Only those are in its log, and use its endpoints.
func (m *Message) isClientsEvent() bool {
	return !m.Sink.Own && m.ContentType == event.ApplicationCloudEventsJSON
}

func (q *LogQuery) matches(e *LoggedEvent) bool {
	return e.Client == q.Client && e.isClientsEvent() &&
		e.Queued >= q.Since && (q.Until == 0 || e.Queued <= q.Until) &&
		(len(q.IDs) == 0 || slices.Contains(q.IDs, e.ID)) &&
		(q.Line == 0 || strings.Contains(e.Body, `"`+q.Line.String()+`"`))
}
