package schema

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/bufbuild/protocompile"
	"github.com/twmb/franz-go/pkg/sr"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	"swapd/internal/ident"
)

var errProto = errors.New("the record does not fit its Protobuf schema")

// confluentMeta stands in for the file of options that Confluent's tools import without registering it.
const confluentMeta = `syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
extend google.protobuf.FileOptions { Meta file_meta = 1088; }
extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }`

// compileProto compiles a file. source returns the text of it and of its imports, or their descriptors in base64,
// which is how some producers register them.
func compileProto(name string, source func(name string) (string, error)) (protoreflect.FileDescriptor, error) {
	resolver := protocompile.ResolverFunc(func(name string) (protocompile.SearchResult, error) {
		text, err := source(name)
		if err != nil && name == "confluent/meta.proto" {
			text, err = confluentMeta, nil
		}
		var descriptor descriptorpb.FileDescriptorProto
		if data, notBase64 := base64.StdEncoding.DecodeString(text); err == nil && notBase64 == nil && proto.Unmarshal(data, &descriptor) == nil {
			descriptor.Name = &name
			fillJSONNames(descriptor.GetMessageType())
			return protocompile.SearchResult{Proto: &descriptor}, nil
		}
		return protocompile.SearchResult{Source: strings.NewReader(text)}, err
	})
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(resolver)}
	files, err := compiler.Compile(context.Background(), name)
	if err != nil {
		return nil, fmt.Errorf("the Protobuf schema is not valid: %w", err)
	}
	return files[0], nil
}

// fillJSONNames gives each field a JSON name. The compiler needs one, and some languages leave it out of a descriptor.
func fillJSONNames(messages []*descriptorpb.DescriptorProto) {
	for _, message := range messages {
		for _, field := range message.GetField() {
			field.JsonName = cmp.Or(field.JsonName, field.Name)
		}
		fillJSONNames(message.GetNestedType())
	}
}

// protoCodec reads records that are all of one message.
type protoCodec struct {
	message protoreflect.MessageDescriptor
}

func bareProto(file protoreflect.FileDescriptor, name string) (Codec, error) {
	messages := file.Messages()
	for i := range messages.Len() {
		if m := messages.Get(i); name == "" || string(m.Name()) == name || string(m.FullName()) == name {
			return protoCodec{m}, nil
		}
	}
	return nil, fmt.Errorf("the Protobuf schema has no message %q", name)
}

const maxProtoDepth = 32

var protoReader = proto.UnmarshalOptions{Merge: true, AllowPartial: true, DiscardUnknown: true, RecursionLimit: maxProtoDepth}

func (c protoCodec) AppendJSON(out, record []byte) ([]byte, error) {
	message := dynamicpb.NewMessage(c.message)
	if protoReader.Unmarshal(record, message) == nil {
		return appendMessage(out, message), nil
	}
	message.Reset()
	mergeReadable(message, record, maxProtoDepth)
	return appendMessage(out, message), errProto
}

// mergeReadable reads the fields of a damaged message that are whole, and the start of a nested message that is cut short.
func mergeReadable(message protoreflect.Message, data []byte, depth int) {
	for _, _, size := protowire.ConsumeField(data); size > 0; _, _, size = protowire.ConsumeField(data) {
		_ = protoReader.Unmarshal(data[:size], message.Interface()) // What it has read before an error stays.
		data = data[size:]
	}
	number, wireType, tagSize := protowire.ConsumeTag(data)
	field := message.Descriptor().Fields().ByNumber(number)
	if depth == 0 || wireType != protowire.BytesType || field == nil || field.Message() == nil || field.Cardinality() == protoreflect.Repeated {
		return
	}
	if _, lengthSize := protowire.ConsumeVarint(data[tagSize:]); lengthSize > 0 {
		mergeReadable(message.Mutable(field).Message(), data[tagSize+lengthSize:], depth-1)
	}
}

// framedProto reads records that start with the path to their message within the file, as Confluent's do.
type framedProto struct{ file protoreflect.FileDescriptor }

func (c framedProto) AppendJSON(out, record []byte) ([]byte, error) {
	const maxNesting = 32
	path, record, err := new(sr.ConfluentHeader).DecodeIndex(record, maxNesting)
	if err != nil || len(path) == 0 {
		return out, errProto
	}
	var message protoreflect.MessageDescriptor
	messages := c.file.Messages()
	for _, index := range path {
		if index < 0 || index >= messages.Len() {
			return out, errProto
		}
		message = messages.Get(index)
		messages = message.Messages()
	}
	return protoCodec{message}.AppendJSON(out, record)
}

// appendMessage writes the fields that are set, in the schema's order and under their names in it. An enum is written
// even at its default, which is a value like any other.
func appendMessage(out []byte, m protoreflect.Message) []byte {
	fields := m.Descriptor().Fields()
	switch name := m.Descriptor().FullName(); {
	case name == "google.protobuf.Timestamp":
		return appendString(out, ident.At(time.Unix(m.Get(fields.Get(0)).Int(), m.Get(fields.Get(1)).Int())).String())
	case name.Parent() == "google.protobuf" && fields.Len() == 1 && fields.Get(0).Name() == "value":
		return appendValue(out, fields.Get(0), m.Get(fields.Get(0)))
	}
	out = append(out, '{')
	for i := range fields.Len() {
		field := fields.Get(i)
		if m.Has(field) || field.Kind() == protoreflect.EnumKind && !field.HasPresence() {
			out = append(appendString(out, string(field.Name())), ':')
			out = append(appendField(out, field, m.Get(field)), ',')
		}
	}
	return closeWith(out, '}')
}

func appendField(out []byte, field protoreflect.FieldDescriptor, value protoreflect.Value) []byte {
	switch {
	case field.IsList():
		out = append(out, '[')
		for i := range value.List().Len() {
			out = append(appendValue(out, field, value.List().Get(i)), ',')
		}
		return closeWith(out, ']')
	case field.IsMap():
		out = append(out, '{')
		value.Map().Range(func(key protoreflect.MapKey, item protoreflect.Value) bool {
			out = append(appendString(out, key.String()), ':')
			out = append(appendValue(out, field.MapValue(), item), ',')
			return true
		})
		return closeWith(out, '}')
	}
	return appendValue(out, field, value)
}

func appendValue(out []byte, field protoreflect.FieldDescriptor, value protoreflect.Value) []byte {
	switch field.Kind() {
	case protoreflect.MessageKind, protoreflect.GroupKind:
		return appendMessage(out, value.Message())
	case protoreflect.StringKind:
		return appendString(out, value.String())
	case protoreflect.BytesKind:
		return appendBytes(out, value.Bytes())
	case protoreflect.FloatKind:
		return appendRounded(out, value.Float())
	case protoreflect.DoubleKind:
		return appendFloat(out, value.Float())
	case protoreflect.EnumKind:
		if known := field.Enum().Values().ByNumber(value.Enum()); known != nil {
			return appendString(out, string(known.Name()))
		}
	default:
	}
	return append(out, value.String()...)
}
