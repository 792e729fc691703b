package delivery

import (
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Message is something to post to a sink.
type Message struct {
	ID string
	// Stream names the messages about one line that must arrive in order: those of a subscription, say.
	Stream string
	// Client is whose webhook secret signs it.
	Client string
	// Line is whom it is about, for sharing out work and for erasure.
	Line        ident.Number
	Sink        Sink
	Type        string // For operators.
	ContentType string
	Body        string
	Queued      ident.Millis
}

// Attempt is one try at delivering a message.
type Attempt struct {
	At     ident.Millis `json:"at"`
	Status int          `json:"status,omitzero"`
	Error  string       `json:"error,omitzero"`
}

// keptAttempts is how many of its latest attempts a message remembers.
const keptAttempts = 10

// letter is a message and what has happened to it.
type letter struct {
	Message
	Attempts int
	Latest   []Attempt
	Due      ident.Millis
	// Held says that the sink asked for Due, so it is not brought forward.
	Held bool
}

// Pack lists the fields that are stored.
func (l *letter) Pack(f *store.Fields) {
	store.Number(f, &l.Line)
	store.Text(f, &l.ID)
	store.Text(f, &l.Stream)
	store.Text(f, &l.Client)
	l.Sink.Pack(f)
	store.Text(f, &l.Type)
	store.Text(f, &l.ContentType)
	store.Text(f, &l.Body)
	store.Number(f, &l.Queued)
	store.Number(f, &l.Attempts)
	store.List(f, &l.Latest, (*Attempt).pack)
	store.Number(f, &l.Due)
	store.Flag(f, &l.Held)
}

func (a *Attempt) pack(f *store.Fields) {
	store.Number(f, &a.At)
	store.Number(f, &a.Status)
	store.Text(f, &a.Error)
}

func (l *letter) note(a Attempt) {
	l.Latest = append(l.Latest[max(0, len(l.Latest)-keptAttempts+1):], a)
}
