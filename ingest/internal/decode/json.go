package decode

import (
	"bytes"
	"encoding/base64"
	"errors"
	"strings"

	"github.com/valyala/fastjson"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

const maxDepth = 32

var (
	tooLarge = &Problem{Cause: CauseTooLarge, Reason: sheet.ErrTooLarge.Error()}
	tooDeep  = &Problem{Cause: CauseTooLarge, Reason: "the record is nested deeper than the limit of 32"}
	notJSON  = &Problem{Cause: CauseSyntax, Reason: "the record is not valid JSON"}
	notText  = &Problem{Cause: CauseSyntax, Reason: "the record is binary, perhaps Avro or Protobuf: swapd reads JSON"}
)

// fieldByKey maps folded synonyms to their field.
var fieldByKey = func() map[string]field {
	byKey := map[string]field{}
	for f, names := range synonyms {
		for _, name := range names {
			byKey[sheet.Fold(name)] = field(f)
		}
	}
	return byKey
}()

// Decoder reads the JSON records of one source. It is not safe for concurrent use.
type Decoder struct {
	Dialect       Dialect
	parser, inner fastjson.Parser
	numbers       []byte // The text of the current record's numbers.

	shape  *shape
	misses int
}

// Decode adds what a record holds, which may be several attaches or none, to the batch.
func (d *Decoder) Decode(b *Batch, record []byte, arrival Arrival) {
	if raw := (rawAttach{}); d.shape.match(&raw, record) {
		b.add(&d.Dialect, &raw, arrival)
		return
	}
	value, problem := parse(&d.parser, record)
	if problem == nil && d.Dialect.isPlain() {
		if d.misses%relearnAfter == 0 {
			d.shape = learnShape(record)
		}
		d.misses++
	}
	switch {
	case problem != nil:
		d.rejectUnparsed(b, record, problem, arrival)
	case value.Type() == fastjson.TypeArray:
		for _, item := range value.GetArray() {
			d.unwrap(b, item, arrival)
		}
	default:
		d.unwrap(b, value, arrival)
	}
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
	case bytes.ContainsFunc(record, func(r rune) bool { return r < '\t' }):
		return nil, notText
	}
	return nil, notJSON
}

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

// unwrap takes a record out of its CloudEvent, if it is in one.
func (d *Decoder) unwrap(b *Batch, value *fastjson.Value, arrival Arrival) {
	if value.Get("specversion") == nil || strings.HasPrefix(d.Dialect.paths[msisdn], "data.") {
		d.byFormat(b, value, nil, arrival)
		return
	}
	data, text := value.Get("data"), value.GetStringBytes("data")
	if encoded := value.GetStringBytes("data_base64"); encoded != nil {
		text, _ = base64.StdEncoding.AppendDecode(nil, encoded)
	}
	if text != nil {
		var problem *Problem
		data, problem = parse(&d.inner, text)
		if problem != nil {
			d.rejectUnparsed(b, text, problem, arrival)
			return
		}
	}
	items := data.GetArray()
	if items == nil {
		items = []*fastjson.Value{data}
	}
	for _, item := range items {
		d.byFormat(b, item, value.Get("time"), arrival)
	}
}

// attach decodes one JSON object. A field that the object lacks is taken from preset.
func (d *Decoder) attach(b *Batch, object *fastjson.Value, preset [fieldCount]*fastjson.Value, origin ident.Origin, arrival Arrival) {
	var found [fieldCount]*fastjson.Value
	object.GetObject().Visit(func(key []byte, value *fastjson.Value) {
		f, ok := fieldByKey[string(key)]
		if !ok {
			f, ok = fieldByKey[sheet.Fold(string(key))]
		}
		if ok && isEmpty(found[f]) {
			found[f] = value
		}
	})

	raw := rawAttach{origin: origin}
	d.numbers = d.numbers[:0]
	for f, value := range found {
		if path := d.Dialect.paths[f]; path != "" {
			value = lookUpPath(object, path)
		}
		if isEmpty(value) {
			value = preset[f]
		}
		switch value = scalar(value); {
		case isEmpty(value):
		case value.Type() == fastjson.TypeString:
			raw.text[f] = value.GetStringBytes()
		case value.Type() == fastjson.TypeNumber:
			from := len(d.numbers)
			d.numbers = value.MarshalTo(d.numbers)
			raw.text[f], raw.numeric[f] = d.numbers[from:], true
		default:
			raw.setFault(field(f), errors.New(fieldNames[f]+" must be a string or a number"))
		}
		if raw.numeric[f] && raw.text[f][0] == '-' {
			raw.setFault(field(f), errors.New(fieldNames[f]+" is negative"))
		}
	}
	b.add(&d.Dialect, &raw, arrival)
}

func isEmpty(value *fastjson.Value) bool {
	return value == nil || value.Type() == fastjson.TypeNull || value.Type() == fastjson.TypeString && len(value.GetStringBytes()) == 0
}

// scalar unpacks FreeRADIUS's {"type":…,"value":…}, and its lists of one.
func scalar(value *fastjson.Value) *fastjson.Value {
	if inner := value.Get("value"); inner != nil {
		value = inner
	}
	if items := value.GetArray(); len(items) == 1 {
		return items[0]
	}
	return value
}

// memberFold returns an object's member, whatever the letter case of its key.
func memberFold(object *fastjson.Value, name string) *fastjson.Value {
	found := object.Get(name)
	if found == nil {
		object.GetObject().Visit(func(key []byte, value *fastjson.Value) {
			if found == nil && bytes.EqualFold(key, []byte(name)) {
				found = value
			}
		})
	}
	return found
}

// lookUpPath walks a dotted path of keys and array indexes. A key may hold dots itself.
func lookUpPath(value *fastjson.Value, path string) *fastjson.Value {
	if whole := memberFold(value, path); whole != nil || value == nil {
		return whole
	}
	for i := range len(path) {
		if path[i] != '.' {
			continue
		}
		if inner := memberFold(value, path[:i]); inner != nil {
			return lookUpPath(inner, path[i+1:])
		}
	}
	return nil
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
