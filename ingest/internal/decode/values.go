package decode

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/valyala/fastjson"
)

func isEmpty(value *fastjson.Value) bool {
	if value == nil {
		return true
	}
	switch value.Type() {
	case fastjson.TypeString:
		return len(value.GetStringBytes()) == 0
	case fastjson.TypeArray:
		return len(value.GetArray()) == 0
	default:
		return value.Type() == fastjson.TypeNull
	}
}

// scalar unpacks a value from FreeRADIUS's {"type":…,"value":…}, from a union in Avro's JSON such as {"string":…},
// and from a list that has no other.
func scalar(value *fastjson.Value) *fastjson.Value {
	if object := value.GetObject(); object != nil {
		if object.Len() == 1 {
			value = cmp.Or(value.Get("string"), value.Get("long"), value.Get("$numberLong"), value.Get("$date"), value)
		}
		value = cmp.Or(value.Get("value"), value)
	}
	items := value.GetArray()
	if len(items) == 1 || len(items) > 1 && !slices.ContainsFunc(items, func(item *fastjson.Value) bool { return item.String() != items[0].String() }) {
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

// lookUpPath walks a dotted path of keys and array indexes, also into JSON that is held in a string. A key may hold
// dots itself.
func (d *Decoder) lookUpPath(value *fastjson.Value, path string) *fastjson.Value {
	if text := value.GetStringBytes(); looksLikeJSON(text) {
		value = d.parseInner(text)
	}
	if whole := memberFold(value, path); whole != nil || value == nil {
		return whole
	}
	for i := range len(path) {
		if path[i] != '.' {
			continue
		}
		if inner := memberFold(value, path[:i]); inner != nil {
			return d.lookUpPath(inner, path[i+1:])
		}
	}
	return nil
}
