package decode

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"

	"github.com/valyala/fastjson"
)

// maxWrappers is how many envelopes a record may be in.
const maxWrappers = 4

// envelope is what the wrappers around a record say of it.
type envelope struct {
	time  *fastjson.Value
	depth int
}

// unwrap takes records out of arrays, strings, CloudEvents, Kafka Connect's envelope and Debezium's change events.
func (d *Decoder) unwrap(b *Batch, value *fastjson.Value, around envelope, arrival Arrival) {
	around.depth++
	switch {
	case value == nil || around.depth > 2*maxWrappers:
		b.Problems = append(b.Problems, notObject)
	case value.Type() == fastjson.TypeString && looksLikeJSON(value.GetStringBytes()):
		d.unwrapText(b, value.GetStringBytes(), around, arrival)
	case value.Type() == fastjson.TypeArray:
		if attributes := d.attributeList(value); attributes != nil {
			d.byFormat(b, attributes, around, arrival)
			return
		}
		for _, item := range value.GetArray() {
			d.unwrap(b, item, around, arrival)
		}
	case value.Get("specversion") != nil && !d.Dialect.reachesInto("data"):
		around.time = value.Get("time")
		if encoded := value.GetStringBytes("data_base64"); encoded != nil {
			text, _ := base64.StdEncoding.AppendDecode(nil, encoded)
			d.unwrapText(b, text, around, arrival)
		} else {
			d.unwrap(b, value.Get("data"), around, arrival)
		}
	case value.Get("schema") != nil && value.Get("payload") != nil && !d.Dialect.reachesInto("payload"):
		if isEmpty(value.Get("payload")) {
			b.Skipped++
		} else {
			d.unwrap(b, value.Get("payload"), around, arrival)
		}
	case isChangeEvent(value) && !d.Dialect.reachesInto("after"):
		d.changeEvent(b, value, arrival)
	case isBulkAction(value):
		b.Skipped++
	default:
		d.byFormat(b, value, around, arrival)
	}
}

func (d *Decoder) unwrapText(b *Batch, text []byte, around envelope, arrival Arrival) {
	if value, problem := parse(d.nextParser(), text); problem != nil {
		d.rejectUnparsed(b, text, problem, arrival)
	} else {
		d.unwrap(b, value, around, arrival)
	}
}

func looksLikeJSON(text []byte) bool {
	text = bytes.TrimSpace(text)
	return len(text) > 0 && (text[0] == '{' || text[0] == '[')
}

// reachesInto reports whether the operator's own paths go through a wrapper's member, so that it must stay wrapped.
func (d *Dialect) reachesInto(member string) bool {
	return slices.ContainsFunc(d.paths[:probe], func(path string) bool {
		rest, ok := strings.CutPrefix(path, member)
		return ok && strings.HasPrefix(rest, ".")
	})
}

// attributeList returns FreeRADIUS's array of {"name":…,"value":…} as an object, or nil for any other array.
func (d *Decoder) attributeList(array *fastjson.Value) *fastjson.Value {
	items := array.GetArray()
	if len(items) == 0 || items[0].GetStringBytes("name") == nil || items[0].Get("value") == nil {
		return nil
	}
	object := d.arena.NewObject()
	for i, item := range items {
		name := string(item.GetStringBytes("name"))
		if object.Get(name) != nil {
			name = strconv.Itoa(i) + ":" + name // With a namespace, a repeated attribute keeps its meaning and its own place.
		}
		object.Set(name, item.Get("value"))
	}
	return object
}

// isBulkAction reports whether a record is one of the lines that Elasticsearch's bulk format, and so tshark -T ek,
// puts before each document.
func isBulkAction(value *fastjson.Value) bool {
	object := value.GetObject()
	return object != nil && object.Len() == 1 && (value.Get("index", "_index") != nil || value.Get("create", "_index") != nil)
}
