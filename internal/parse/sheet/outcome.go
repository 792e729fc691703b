package sheet

import "cmp"

// Outcome is what became of the records of a request body.
type Outcome struct {
	Accepted int        `json:"accepted"`
	Rejected []Rejected `json:"rejected"`
	// Partial lists the accepted records that had an identifier that could not be read.
	Partial []Rejected `json:"partial,omitzero"`
	// Unlisted counts the rejects beyond the first thousand.
	Unlisted int `json:"unlisted,omitzero"`
}

// Rejected names a record by its line, or by its place from 1 if the body is one array.
type Rejected struct {
	Line   int    `json:"line"`
	Reason string `json:"reason"`
}

const maxListed = 1000

// AddPartial adds a record that was accepted without one of its identifiers.
func (o *Outcome) AddPartial(row *Row, reason string) {
	if len(o.Partial) < maxListed {
		o.Partial = append(o.Partial, Rejected{cmp.Or(row.Item, row.Line), reason})
	}
}

// Reject adds a rejected record.
func (o *Outcome) Reject(row *Row, reason string) {
	if len(o.Rejected) < maxListed {
		o.Rejected = append(o.Rejected, Rejected{cmp.Or(row.Item, row.Line), reason})
	} else {
		o.Unlisted++
	}
}
