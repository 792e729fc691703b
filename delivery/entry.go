package delivery

import (
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Message is something to post to a sink.
type Message struct {
	ID string `json:"id"`
	// Stream names the messages about one line that must arrive in order: those of a subscription, say.
	Stream string `json:"stream"`
	// Client is whose webhook secret signs it.
	Client string `json:"client"`
	// Line is the line that the message is about. It decides the shard, and lets an erasure find the message.
	Line        ident.Number `json:"line,omitzero"`
	Sink        Sink         `json:"sink"`
	Type        string       `json:"type"`
	ContentType string       `json:"contentType"`
	Body        string       `json:"body"`
	Queued      ident.Millis `json:"queued"`
}

// Attempt is one try at delivering a message.
type Attempt struct {
	At     ident.Millis `json:"at"`
	Status int          `json:"status,omitzero"`
	Error  string       `json:"error,omitzero"`
}

// keptAttempts is how many of its latest attempts a message remembers.
const keptAttempts = 10

// entry is a message in the outbox, with the state of its delivery.
type entry struct {
	Message
	Attempts int
	Latest   []Attempt
	Due      ident.Millis
	// RetryAfter says that Due comes from the sink's Retry-After header, so it must not be brought forward.
	RetryAfter bool
}

// Pack lists the fields that are stored.
func (e *entry) Pack(f *store.Fields) {
	store.Number(f, &e.Line)
	store.Text(f, &e.ID)
	store.Text(f, &e.Stream)
	store.Text(f, &e.Client)
	e.Sink.Pack(f)
	store.Text(f, &e.Type)
	store.Text(f, &e.ContentType)
	store.Text(f, &e.Body)
	store.Number(f, &e.Queued)
	store.Number(f, &e.Attempts)
	store.List(f, &e.Latest, (*Attempt).pack)
	store.Number(f, &e.Due)
	store.Flag(f, &e.RetryAfter)
}

func (a *Attempt) pack(f *store.Fields) {
	store.Number(f, &a.At)
	store.Number(f, &a.Status)
	store.Text(f, &a.Error)
}

func (e *entry) recordAttempt(a Attempt) {
	e.Latest = append(e.Latest[max(0, len(e.Latest)-keptAttempts+1):], a)
}

func (e *entry) lastAttempt() Attempt {
	if len(e.Latest) == 0 {
		return Attempt{}
	}
	return e.Latest[len(e.Latest)-1]
}

// givenUp is the error of a message that ran out of time while it waited for its endpoint to recover.
const givenUp = "given up: the sink's host was still failing at the end of --retry-for"

// lastRequest is lastAttempt, but prefers a request that was made to the note of giving up.
func (e *entry) lastRequest() Attempt {
	if n := len(e.Latest); n > 1 && e.Latest[n-1].Error == givenUp {
		return e.Latest[n-2]
	}
	return e.lastAttempt()
}
