package decode

import (
	"context"
	"encoding/binary"
	"errors"
	"strconv"
	"strings"

	"github.com/valyala/fastjson"

	"swapd/internal/parse/schema"
	"swapd/internal/parse/sheet"
)

var notText = &Problem{Cause: CauseSyntax, Reason: "the record is binary, perhaps Avro or Protobuf: set --schema-registry, or --schema if it has no framing"}

// DecodeValue is Decode for a Kafka record, which may have a key and be in any encoding. It returns an error, and
// adds nothing, if the record's schema cannot be had for now.
func (d *Decoder) DecodeValue(ctx context.Context, b *Batch, key, value []byte, arrival Arrival) error {
	d.key = nil
	// Plain JSON is the usual case, and is spared the search for a schema.
	if len(value) > 0 && value[0] == '{' && d.Dialect.Schema == nil && !d.Dialect.usesKey {
		d.Decode(b, value, arrival)
		return nil
	}
	return d.decodeEncoded(ctx, b, key, value, arrival)
}

// decodeEncoded is DecodeValue for a record that may need a schema.
func (d *Decoder) decodeEncoded(ctx context.Context, b *Batch, key, value []byte, arrival Arrival) error {
	if d.Dialect.usesKey {
		var err error
		if d.key, err = d.keyText(ctx, key); errors.Is(err, schema.ErrUnavailable) {
			return err
		}
	}
	codec, payload, err := d.codecOf(ctx, value)
	if errors.Is(err, schema.ErrUnavailable) {
		return err
	}
	if codec != nil {
		if d.decodeFlat(b, schema.FlatOf(codec), payload, arrival) {
			return nil
		}
		payload, err = d.transcode(codec, payload)
	}
	if err != nil {
		d.rejectUnparsed(b, payload, &Problem{Cause: CauseSyntax, Reason: err.Error()}, arrival)
		d.hintUnreadNumbers(b, value, payload, arrival)
	} else {
		d.Decode(b, payload, arrival)
	}
	return nil
}

// ToJSON returns the JSON form of a Kafka value, or with an error what could be read of it. It is valid until the next call.
func (d *Decoder) ToJSON(ctx context.Context, value []byte) ([]byte, error) {
	codec, payload, err := d.codecOf(ctx, value)
	if codec == nil {
		return payload, err
	}
	return d.transcode(codec, payload)
}

func (d *Decoder) transcode(codec schema.Codec, payload []byte) (_ []byte, err error) {
	d.transcoded, err = codec.AppendJSON(d.transcoded[:0], payload)
	return d.transcoded, err
}

// codecOf returns a Kafka value without its framing, and the codec that reads it. That is nil if it is to be read as JSON.
func (d *Decoder) codecOf(ctx context.Context, value []byte) (_ schema.Codec, payload []byte, _ error) {
	id, payload, framed := schema.CutFrame(value)
	switch {
	case len(value) > sheet.MaxRow:
		return nil, value, nil
	case d.Dialect.Schema != nil:
		return d.Dialect.Schema.Codec, value, nil
	case !framed:
		return nil, value, nil
	case len(payload) > 0 && (payload[0] == '{' || payload[0] == '[') && fastjson.ValidateBytes(payload) == nil:
		return nil, payload, nil
	case d.Dialect.Registry == nil:
		return nil, value, nil
	case d.codec != nil && id == d.codecID:
		return d.codec, payload, nil
	}
	codec, err := d.Dialect.Registry.Codec(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	d.codec, d.codecID = codec, id
	return codec, payload, nil
}

// keyText returns a Kafka key as text: itself, or its JSON if it has a schema.
func (d *Decoder) keyText(ctx context.Context, key []byte) ([]byte, error) {
	id, payload, framed := schema.CutFrame(key)
	switch {
	case framed && len(key) == 8 && d.Dialect.Registry == nil, framed && len(key) == 8 && id > 1<<12:
		return strconv.AppendUint(nil, binary.BigEndian.Uint64(key), 10), nil // As Java's LongSerializer writes it.
	case !framed || d.Dialect.Registry == nil:
		return payload, nil
	}
	codec, err := d.Dialect.Registry.Codec(ctx, id)
	if err != nil {
		return nil, err
	}
	text, err := codec.AppendJSON(nil, payload)
	if err != nil {
		return nil, err // A part of a key could pass for another number.
	}
	return text, nil
}

const keyPath = "@key"

// fromKey returns the value at a path that starts with @key. A key that is an object of one member stands for that.
func (d *Decoder) fromKey(path string) *fastjson.Value {
	if len(d.key) == 0 || d.key[0] != '{' && d.key[0] != '"' {
		return d.arena.NewStringBytes(d.key)
	}
	value := d.parseInner(d.key)
	if rest, nested := strings.CutPrefix(path, keyPath+"."); nested {
		return d.lookUpPath(value, rest)
	}
	if payload := value.Get("payload"); payload != nil {
		value = payload
	}
	if object := value.GetObject(); object != nil && object.Len() == 1 {
		object.Visit(func(_ []byte, only *fastjson.Value) { value = only })
	}
	return value
}
