package schema

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strconv"
	"time"

	"github.com/twmb/avro"

	"swapd/internal/ident"
)

// Flat reads Avro records of simple fields, without the map that the library would build for each. Most feeds have such
// records. It gives the same values as the library, and leaves any record that is amiss to it.
type Flat struct {
	// Names has the names of the fields, in the order of the schema.
	Names  []string
	fields []flatField
	// byName has the indexes of the fields in the order in which they are written as JSON.
	byName []int
}

// FlatOf returns the reader of a codec's records, or nil unless they are Avro records of simple fields.
func FlatOf(codec Codec) *Flat {
	if c, ok := codec.(avroCodec); ok {
		return c.flat
	}
	return nil
}

// Value is a field of a flat record.
type Value struct {
	Kind Kind
	// Number is an Integer, a Boolean as 0 or 1, or a Time in milliseconds.
	Number int64
	// Text is a String, which may not be valid UTF-8. It must not be changed, and is valid for as long as its record is.
	Text []byte
}

// Kind says what a Value holds. The symbol of an enum is a String.
type Kind uint8

// The kinds of values.
const (
	Null Kind = iota
	Boolean
	Integer
	String
	Time
)

const maxFlatFields = 64

type flatField struct {
	key     []byte // As JSON, with its colon.
	isUnion bool
	// types has one, or the branches of a union.
	types []flatType
}

type flatType struct {
	encoding encoding
	symbols  [][]byte
}

// encoding is how Avro writes a value.
type encoding uint8

const (
	asNull encoding = iota
	asBoolean
	asInt
	asLong
	asString
	asEnum
	asMillis
	asMicros
)

// encodings is keyed by type and logical type.
var encodings = map[[2]string]encoding{
	{"null"}: asNull, {"boolean"}: asBoolean, {"int"}: asInt, {"long"}: asLong, {"string"}: asString, {"enum"}: asEnum,
	{"long", "timestamp-millis"}: asMillis, {"long", "timestamp-micros"}: asMicros,
}

// newFlat returns nil for any other schema.
func newFlat(root *avro.SchemaNode) *Flat {
	if root.Type != "record" || len(root.Fields) > maxFlatFields {
		return nil
	}
	r := &Flat{}
	for i, field := range root.Fields {
		flat := flatField{key: append(appendString(nil, field.Name), ':'), isUnion: len(field.Type.Branches) > 0}
		nodes := field.Type.Branches
		if !flat.isUnion {
			nodes = []avro.SchemaNode{field.Type}
		}
		for _, node := range nodes {
			t, isSimple := newFlatType(&node)
			if !isSimple {
				return nil
			}
			flat.types = append(flat.types, t)
		}
		r.Names = append(r.Names, field.Name)
		r.fields = append(r.fields, flat)
		r.byName = append(r.byName, i)
	}
	slices.SortFunc(r.byName, func(a, b int) int { return cmp.Compare(r.Names[a], r.Names[b]) })
	return r
}

func newFlatType(node *avro.SchemaNode) (t flatType, isSimple bool) {
	t.encoding, isSimple = encodings[[2]string{node.Type, node.LogicalType}]
	for _, symbol := range node.Symbols {
		t.symbols = append(t.symbols, []byte(symbol))
	}
	return t, isSimple
}

// Read fills in a value for each of Names. It reports false if the record does not fit the schema.
func (r *Flat) Read(values []Value, record []byte) (ok bool) {
	for i := range r.fields {
		field := &r.fields[i]
		t := &field.types[0]
		if field.isUnion {
			if len(record) == 0 || record[0]%2 != 0 || record[0] >= 0x80 || int(record[0]/2) >= len(field.types) {
				return false
			}
			t, record = &field.types[record[0]/2], record[1:]
		}
		if record, ok = t.read(&values[i], record); !ok {
			return false
		}
	}
	return len(record) == 0
}

// read takes a value from the start of data.
func (t *flatType) read(value *Value, data []byte) (rest []byte, ok bool) {
	if t.encoding == asNull {
		value.Kind = Null
		return data, true
	}
	number, size := binary.Varint(data)
	if size <= 0 {
		return nil, false
	}
	const maxIntSize = 5
	value.Number, rest = number, data[size:]
	switch t.encoding {
	case asString:
		if number < 0 || number > int64(len(rest)) {
			return nil, false
		}
		value.Kind, value.Text = String, rest[:number:number]
		return rest[number:], true
	case asEnum:
		if size > maxIntSize || number < 0 || number >= int64(len(t.symbols)) {
			return nil, false
		}
		value.Kind, value.Text = String, slices.Clip(t.symbols[number])
	case asBoolean:
		value.Kind, value.Number = Boolean, int64(data[0])
		return rest, data[0] <= 1
	case asInt:
		value.Kind = Integer
		return rest, size <= maxIntSize && number == int64(int32(number))
	case asMillis:
		value.Kind = Time
	case asMicros:
		value.Kind, value.Number = Time, time.UnixMicro(number).UnixMilli()
	default:
		value.Kind = Integer
	}
	return rest, true
}

// appendJSON gives the same text as appendAvro.
func (r *Flat) appendJSON(out, record []byte) (_ []byte, ok bool) {
	var values [maxFlatFields]Value
	if !r.Read(values[:], record) {
		return nil, false
	}
	out = append(out, '{')
	for _, i := range r.byName {
		out = append(values[i].appendJSON(append(out, r.fields[i].key...)), ',')
	}
	return closeWith(out, '}'), true
}

func (v *Value) appendJSON(out []byte) []byte {
	switch v.Kind {
	case Boolean:
		return strconv.AppendBool(out, v.Number != 0)
	case Integer:
		return strconv.AppendInt(out, v.Number, 10)
	case String:
		return appendString(out, v.Text)
	case Time:
		return appendTime(out, time.UnixMilli(v.Number))
	default:
		return append(out, "null"...)
	}
}

func appendTime(out []byte, t time.Time) []byte {
	out, _ = ident.At(t).AppendText(append(out, '"')) // It never fails.
	return append(out, '"')
}
