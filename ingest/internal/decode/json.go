package decode

import (
	"bytes"
	"errors"
	"strings"
	"unicode"

	"github.com/valyala/fastjson"

	"swapd/internal/parse/schema"
	"swapd/internal/parse/sheet"
)

const maxDepth = 32

var (
	tooLarge = &Problem{Cause: CauseTooLarge, Reason: sheet.ErrTooLarge.Error()}
	tooDeep  = &Problem{Cause: CauseTooLarge, Reason: "the record is nested deeper than the limit of 32"}
	notJSON  = &Problem{Cause: CauseSyntax, Reason: "the record is not valid JSON"}
)

// Decoder reads the JSON records of one source. It is not safe for concurrent use.
type Decoder struct {
	Dialect Dialect

	shapes shapes
	// layouts is nil until the first is learned.
	layouts *layouts
	flat    flatReader
	keys    map[string]keyInfo
	// matched says which fields some record has had.
	matched [fieldCount]bool
	// codec is that of the registry's schema that was used last.
	codec   schema.Codec
	codecID int

	// The rest is about the current record.
	parsers     []*fastjson.Parser // One for it, and one for each piece of JSON that it holds in a string.
	parsersUsed int
	arena       fastjson.Arena
	key         []byte
	transcoded  []byte
	numbers     []byte // The text of its numbers.
	// strays holds, by field, an unknown key that looks like that field.
	strays [fieldCount][]byte
	// rivals marks the fields that it has several values for.
	rivals [fieldCount]bool
	// otherNumbers are the phone numbers that it has beside the one that was chosen.
	otherNumbers []*fastjson.Value
}

// Decode adds what a JSON record holds, which may be several attaches or none, to the batch.
func (d *Decoder) Decode(b *Batch, record []byte, arrival Arrival) {
	// Each way is slower than the one before, and takes more records. All give the same result.
	if !d.decodeByLayout(b, record, arrival) && !d.decodeByTemplate(b, record, arrival) {
		d.decodeByParser(b, record, arrival)
	}
}

func (d *Decoder) decodeByTemplate(b *Batch, record []byte, arrival Arrival) bool {
	var raw rawAttach
	if !d.shapes.match(&raw, record) {
		return false
	}
	if ordinary := b.add(&d.Dialect, &raw, arrival); ordinary {
		d.learnLayout(record)
	}
	return true
}

func (d *Decoder) decodeByParser(b *Batch, record []byte, arrival Arrival) {
	d.parsersUsed = 0
	d.arena.Reset()
	value, problem := parse(d.nextParser(), record)
	if problem != nil {
		d.rejectUnparsed(b, record, problem, arrival)
		if problem == notText {
			d.hintUnreadNumbers(b, record, nil, arrival)
		}
		return
	}
	if d.Dialect.isPlain() {
		d.shapes.learn(record)
	}
	d.unwrap(b, value, envelope{}, arrival)
}

// nextParser returns a parser whose values stay valid until the next record.
func (d *Decoder) nextParser() *fastjson.Parser {
	const kept = 8
	if d.parsersUsed == kept {
		return new(fastjson.Parser)
	}
	if d.parsersUsed == len(d.parsers) {
		d.parsers = append(d.parsers, new(fastjson.Parser))
	}
	d.parsersUsed++
	return d.parsers[d.parsersUsed-1]
}

// parseInner parses JSON that the record holds in a string. It returns nil if that is not valid.
func (d *Decoder) parseInner(text []byte) *fastjson.Value {
	value, _ := parse(d.nextParser(), text)
	return value
}

func parse(parser *fastjson.Parser, record []byte) (*fastjson.Value, *Problem) {
	if len(record) > sheet.MaxRow {
		return nil, tooLarge
	}
	value, err := parser.ParseBytes(bytes.TrimPrefix(record, []byte("\ufeff")))
	switch {
	case err == nil && !deeperThan(value, maxDepth):
		return value, nil
	case err == nil || strings.Contains(err.Error(), "too big depth"):
		return nil, tooDeep
	case bytes.ContainsFunc(record, isBinary):
		return nil, notText
	}
	return nil, notJSON
}

func isBinary(r rune) bool { return r < ' ' && !unicode.IsSpace(r) }

func deeperThan(value *fastjson.Value, depth int) (deeper bool) {
	switch value.Type() {
	case fastjson.TypeObject:
		value.GetObject().Visit(func(_ []byte, v *fastjson.Value) { deeper = deeper || deeperThan(v, depth-1) })
	case fastjson.TypeArray:
		for _, v := range value.GetArray() {
			deeper = deeper || deeperThan(v, depth-1)
		}
	default:
		return false
	}
	return deeper || depth <= 0
}

// DecodeRow is Decode for a record of a file or a request body, which may have failed to be read.
func (d *Decoder) DecodeRow(b *Batch, row *sheet.Row, arrival Arrival) {
	switch {
	case errors.Is(row.Err, sheet.ErrTooLarge):
		d.rejectUnparsed(b, row.JSON, tooLarge, arrival)
	case row.Err != nil:
		b.Problems = append(b.Problems, &Problem{Cause: CauseSyntax, Reason: row.Err.Error()})
	default:
		d.Decode(b, row.JSON, arrival)
	}
}
