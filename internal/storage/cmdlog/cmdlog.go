// Package cmdlog is the one way in which anything but a line is changed: as a small, versioned command
// that is appended to a log and applied to the data file.
//
// Applying is deterministic. It reads no clock, no random source, no setting and no line: whoever appends
// a command puts those values in it. On one machine the log is a group-committed transaction; in a
// cluster it is a Kafka topic, and every node applies the same commands in the same order.
package cmdlog

import (
	"context"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"swapd/internal/storage/groupcommit"
	"swapd/internal/storage/store"
)

// Refusal is the error of a command that is rejected and changes nothing, such as one over a quota. An apply
// function must return it before it has written anything. Any other error fails the whole transaction.
type Refusal string

func (r Refusal) Error() string { return string(r) }

var (
	// ErrUnavailable is returned when the log cannot be reached. A command may still land later.
	ErrUnavailable = errors.New("the cluster's log in Kafka cannot be reached")
	// ErrNewer is returned for a command that this build does not know.
	ErrNewer = errors.New("the cluster's log holds a command from a newer swapd: upgrade this node")
)

// Command is the encoded form of a command, as it is written to Kafka.
type Command struct {
	Name string         `json:"name"`
	Body jsontext.Value `json:"body"`
}

// Replicator carries commands to every node of a cluster, in one order.
type Replicator interface {
	// Publish returns once this node has applied the commands, with the result of each.
	Publish(commands []Command) []error
	// Sync returns once this node has applied every command that was acknowledged before the call.
	Sync(ctx context.Context) error
}

// Log appends commands and applies them.
type Log struct {
	db         *store.DB
	replicator Replicator
	handlers   map[string]func(*store.Tx, jsontext.Value) error
	queue      groupcommit.Queue[*submission]
}

type submission struct {
	command Command               // On a shared log.
	apply   func(*store.Tx) error // On a local one.
	result  error
}

// New returns a local log.
func New(db *store.DB) *Log {
	l := &Log{db: db, handlers: map[string]func(*store.Tx, jsontext.Value) error{}}
	l.queue.Commit = l.commit
	return l
}

// Replicate sends all commands through the replicator from now on. Call it before anything runs.
func (l *Log) Replicate(replicator Replicator) { l.replicator = replicator }

// DB is the file that commands are applied to, for reading.
func (l *Log) DB() *store.DB { return l.db }

// Sync makes the next read see every command that any node has acknowledged.
func (l *Log) Sync(ctx context.Context) error {
	if l.replicator == nil {
		return nil
	}
	return l.replicator.Sync(ctx)
}

// Op appends one kind of command, and returns once it is durable and applied, with what applying returned.
type Op[C any] func(command C) error

// Define names a kind of command. The name ends in a version, as in "client.add/1": the JSON form of C and
// the effect of apply are fixed for good under it.
func Define[C any](l *Log, name string, apply func(*store.Tx, C) error) Op[C] {
	lenient := jsontext.AllowInvalidUTF8(true)
	l.handlers[name] = func(tx *store.Tx, body jsontext.Value) error {
		var command C
		if err := json.Unmarshal(body, &command, json.RejectUnknownMembers(true), lenient); err != nil {
			return fmt.Errorf("%w (%s has another shape)", ErrNewer, name)
		}
		return apply(tx, command)
	}
	return func(command C) error {
		e := &submission{apply: func(tx *store.Tx) error { return apply(tx, command) }}
		if l.replicator != nil {
			body, err := json.Marshal(command, lenient)
			if err == nil {
				// A command that cannot be read back would stop every node, for good.
				err = json.Unmarshal(body, new(C), json.RejectUnknownMembers(true), lenient)
			}
			if err != nil {
				return err
			}
			e.command = Command{name, body}
		}
		l.queue.Submit(e)
		return e.result
	}
}

// Apply applies a command that came from the shared log.
func (l *Log) Apply(tx *store.Tx, command Command) error {
	handler, ok := l.handlers[command.Name]
	if !ok {
		return fmt.Errorf("%w (%q)", ErrNewer, command.Name)
	}
	return handler(tx, command.Body)
}

// Failed reports whether the result of applying a command must fail its transaction.
func Failed(result error) bool {
	var refusal Refusal
	return result != nil && !errors.As(result, &refusal)
}

func (l *Log) commit(entries []*submission) {
	if l.replicator != nil {
		commands := make([]Command, len(entries))
		for i, e := range entries {
			commands[i] = e.command
		}
		for i, result := range l.replicator.Publish(commands) {
			entries[i].result = result
		}
		return
	}
	err := l.db.Update(func(tx *store.Tx) error {
		for _, e := range entries {
			e.result = e.apply(tx)
			if Failed(e.result) {
				return e.result
			}
		}
		return nil
	})
	if err != nil {
		for _, e := range entries {
			e.result = err
		}
	}
}
