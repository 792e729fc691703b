// Package decode turns the records of a feed, in any of the supported formats, into normalised attaches.
// It does no I/O of its own and keeps no position.
//
// A bad record becomes a Problem, and never affects the records around it. No Problem quotes its record,
// so all of them are safe to log.
package decode

import (
	"swapd/internal/ident"
	"swapd/internal/trust/sources"
)

// Cause is the kind of thing that is wrong with a record. There are few, so that metrics can count by it.
type Cause string

// The causes that concern a whole record. The name of a field, such as "imei", is a cause too.
const (
	CauseSyntax       Cause = "syntax"
	CauseTooLarge     Cause = "too_large"
	CauseShape        Cause = "shape"
	CauseNoIdentifier Cause = "no_identifier"
)

// Problem is the reason why one record was rejected.
type Problem struct {
	Cause  Cause
	Reason string
	// Partial says that the record was accepted all the same, without the identifier that could not be read.
	Partial bool
}

func (p *Problem) Error() string { return p.Reason }

func badField(f field, text string) *Problem {
	return &Problem{Cause: Cause(fieldNames[f]), Reason: text}
}

// Batch holds the attaches decoded from a group of records, and the errors of those that were rejected.
type Batch struct {
	// Attaches also holds the hints that were taken from rejected and skipped records of a live feed. Hints counts them.
	Attaches []ident.Attach
	Hints    int
	// Problems is emptied by the caller after each record, since only the caller knows where that record came
	// from.
	Problems []*Problem
	// Skipped counts well-formed records that hold no attach.
	Skipped int
	// Retimed counts attaches whose time could not be right, and was replaced.
	Retimed int
	// Roamers counts those of the skipped that had no number, and the IMSI of another network.
	Roamers int
	// Unidentified counts attaches that had a placeholder or something unreadable for one identifier.
	Unidentified int
	// Probes counts the records of a live feed that name their probe.
	Probes sources.ProbeCounts
}

// Causes returns every cause of a reject.
func Causes() []Cause {
	causes := []Cause{CauseSyntax, CauseTooLarge, CauseShape, CauseNoIdentifier}
	for _, name := range fieldNames[:probe] {
		causes = append(causes, Cause(name))
	}
	return append(causes, Cause(fieldNames[event]))
}

// next adds a blank attach. A record is read into its place, since copying what has just been written stalls the processor.
func (b *Batch) next(arrival Arrival) *ident.Attach {
	b.Attaches = append(b.Attaches, ident.Attach{})
	a := &b.Attaches[len(b.Attaches)-1]
	a.Arrived = arrival.Published
	return a
}

func (b *Batch) dropLast() { b.Attaches = b.Attaches[:len(b.Attaches)-1] }

// Accepted returns the number of attaches that are not hints.
func (b *Batch) Accepted() int { return len(b.Attaches) - b.Hints }
