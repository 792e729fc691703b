package ingest

import (
	"cmp"
	"errors"
	"io"

	"swapd/ingest/internal/decode"
	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

// fileBatch is how many attaches are handed on at a time.
const fileBatch = 20000

// maxWarnings is how many partial rows of a file are named for one reason. All are counted.
const maxWarnings = 10

// FileReader reads files of attaches.
type FileReader struct {
	Dialect Dialect
	// Baseline marks the attaches as associations whose start is unknown. Rows without a time then get AsOf,
	// or the present.
	Baseline bool
	AsOf     ident.Millis
	// Began is when the import began, by default now. The rows of a baseline that share it belong together, even if
	// they are in several files.
	Began ident.Millis
	// TrustDigits turns off the search for digits that a table has lost.
	TrustDigits bool
	Encoding    string

	// Write is given the attaches in batches, which it must not keep.
	Write func([]ident.Attach) error
	// Reject is told of each row that is left out, and Warn of assumptions.
	Reject func(row *sheet.Row, reason string)
	Warn   func(string)
	Tally  Tally
}

// Read streams one file. An error means that the rest of it was not read; rows before may have been written.
func (r *FileReader) Read(in io.Reader) error {
	options := decode.FileOptions{Baseline: r.Baseline, TrustDigits: r.TrustDigits, Encoding: r.Encoding, Warn: r.Warn}
	file, err := decode.OpenFile(in, r.Dialect, options)
	if err != nil {
		return err
	}
	arrival := decode.Arrival{Received: ident.Now()}
	r.Began = cmp.Or(r.Began, arrival.Received)
	if r.Baseline {
		arrival.Fallback = cmp.Or(r.AsOf, r.Began)
	}
	var b decode.Batch
	var bad rejectBuffer
	warned := map[string]int{}
	for row, err := range file.Rows() {
		if err = cmp.Or(err, file.CheckColumns()); err != nil {
			return errors.Join(err, r.flush(&b, &bad))
		}
		file.Decode(&b, row, arrival)
		for _, p := range b.Problems {
			if !p.Partial {
				r.Reject(row, p.Reason)
			} else if r.Warn != nil && warned[p.Reason] < maxWarnings {
				warned[p.Reason]++
				r.Warn(row.Place() + ": " + p.Reason + "; the rest of the row is kept")
			}
		}
		bad.collect(&b, Reject{})
		if len(b.Attaches) >= fileBatch {
			if err := r.flush(&b, &bad); err != nil {
				return err
			}
			arrival.Received = ident.Now()
		}
	}
	return errors.Join(r.flush(&b, &bad), file.Unmatched())
}

func (r *FileReader) flush(b *decode.Batch, bad *rejectBuffer) error {
	origin := ident.Dated
	if r.Baseline {
		origin = ident.Baseline
	}
	for i := range b.Attaches {
		b.Attaches[i].Origin = origin
		b.Attaches[i].Unreadable = 0 // Only a live feed raises doubts.
		if r.Baseline {
			b.Attaches[i].Arrived = r.Began
			if event := &b.Attaches[i].Event; *event == ident.ReplaceSIM || *event == ident.AddSIM {
				*event = ident.ListSIM
			}
		}
	}
	if len(b.Attaches) > 0 {
		if err := r.Write(b.Attaches); err != nil {
			return err
		}
	}
	r.Tally.add(b, bad)
	*b = decode.Batch{Attaches: b.Attaches[:0]}
	*bad = rejectBuffer{}
	return nil
}
