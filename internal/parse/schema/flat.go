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

// flatRecord writes an Avro record of simple fields as JSON, without the map that the library would build for each. Most
// feeds have such records. It gives the same text as appendAvro, and leaves any record that is amiss to the library.
type flatRecord struct {
	fields []flatField
	// byName has the indexes of the fields in the order in which they are written.
	byName []int
}

const maxFlatFields = 64

type flatField struct {
	key     []byte // As JSON, with its colon.
	isUnion bool
	// types has one, or the branches of a union.
	types []flatType
}

type flatType struct {
	kind    flatKind
	symbols []string
}

type flatKind uint8

const (
	nullKind flatKind = iota
	booleanKind
	intKind
	longKind
	stringKind
	enumKind
	millisKind
	microsKind
)

// flatKinds is keyed by type and logical type.
var flatKinds = map[[2]string]flatKind{
	{"null"}: nullKind, {"boolean"}: booleanKind, {"int"}: intKind, {"long"}: longKind, {"string"}: stringKind, {"enum"}: enumKind,
	{"long", "timestamp-millis"}: millisKind, {"long", "timestamp-micros"}: microsKind,
}

// newFlatRecord returns nil for any other schema.
func newFlatRecord(root *avro.SchemaNode) *flatRecord {
	if root.Type != "record" || len(root.Fields) > maxFlatFields {
		return nil
	}
	r := &flatRecord{}
	for i, field := range root.Fields {
		flat := flatField{key: append(appendString(nil, field.Name), ':'), isUnion: len(field.Type.Branches) > 0}
		nodes := field.Type.Branches
		if !flat.isUnion {
			nodes = []avro.SchemaNode{field.Type}
		}
		for _, node := range nodes {
			kind, isSimple := flatKinds[[2]string{node.Type, node.LogicalType}]
			if !isSimple {
				return nil
			}
			flat.types = append(flat.types, flatType{kind, node.Symbols})
		}
		r.fields = append(r.fields, flat)
		r.byName = append(r.byName, i)
	}
	slices.SortFunc(r.byName, func(a, b int) int { return cmp.Compare(root.Fields[a].Name, root.Fields[b].Name) })
	return r
}

// flatValue is a field as it was read. A string's number is its length, and it ends where the field does.
type flatValue struct {
	number      int64
	branch, end int32
}

func (r *flatRecord) appendJSON(out, record []byte) (_ []byte, ok bool) {
	var values [maxFlatFields]flatValue
	end := 0
	for i := range r.fields {
		if values[i], ok = r.fields[i].read(record, end); !ok {
			return nil, false
		}
		end = int(values[i].end)
	}
	out = append(out, '{')
	for _, i := range r.byName {
		field := &r.fields[i]
		out = append(field.types[values[i].branch].appendJSON(append(out, field.key...), values[i], record), ',')
	}
	return closeWith(out, '}'), end == len(record)
}

func (f *flatField) read(record []byte, at int) (value flatValue, ok bool) {
	if f.isUnion {
		if at == len(record) || record[at]%2 != 0 || int(record[at]/2) >= len(f.types) || record[at] >= 0x80 {
			return value, false
		}
		value.branch = int32(record[at] / 2)
		at++
	}
	t := &f.types[value.branch]
	var size int
	if t.kind != nullKind {
		if value.number, size = binary.Varint(record[at:]); size <= 0 {
			return value, false
		}
	}
	const maxIntSize = 5
	switch t.kind {
	case booleanKind: // The bytes 0 and 1 read as 0 and -1.
		ok = size == 1 && record[at] <= 1
	case intKind:
		ok = size <= maxIntSize && value.number == int64(int32(value.number))
	case enumKind:
		ok = size <= maxIntSize && value.number >= 0 && value.number < int64(len(t.symbols))
	case stringKind:
		ok = value.number >= 0 && value.number <= int64(len(record)-at-size)
		size += int(value.number)
	default:
		ok = true
	}
	value.end = int32(at + size)
	return value, ok
}

func (t *flatType) appendJSON(out []byte, value flatValue, record []byte) []byte {
	switch t.kind {
	case nullKind:
		return append(out, "null"...)
	case booleanKind:
		return strconv.AppendBool(out, value.number != 0)
	case stringKind:
		return appendString(out, record[int64(value.end)-value.number:value.end])
	case enumKind:
		return appendString(out, t.symbols[value.number])
	case millisKind:
		return appendTime(out, time.UnixMilli(value.number))
	case microsKind:
		return appendTime(out, time.UnixMicro(value.number))
	default:
		return strconv.AppendInt(out, value.number, 10)
	}
}

func appendTime(out []byte, t time.Time) []byte {
	out, _ = ident.At(t).AppendText(append(out, '"')) // It never fails.
	return append(out, '"')
}
