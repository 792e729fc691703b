package sheet

import (
	"bufio"
	"bytes"
	"io"
	"iter"

	"swapd/internal/parse/schema"
)

// containerRows yields the records of an Avro container file. Their lines count them.
func containerRows(in io.Reader) iter.Seq2[*Row, error] {
	return func(yield func(*Row, error) bool) {
		var row Row
		for record, err := range schema.ContainerRecords(in) {
			row = Row{Line: row.Line + 1, JSON: record}
			if !yield(&row, err) {
				return
			}
		}
	}
}

// skipFrame steps over Confluent's framing at the start of a file that holds one Kafka value of JSON.
func skipFrame(in *bufio.Reader) {
	start := sample(in)
	if _, rest, framed := schema.CutFrame(start); framed && bytes.HasPrefix(rest, []byte(`{"`)) {
		_, _ = in.Discard(len(start) - len(rest))
	}
}
