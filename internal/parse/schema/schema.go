// Package schema turns Avro and Protobuf records into JSON, so that one decoder finds the fields of every encoding.
// An Avro record of simple fields can also be read without JSON: see Flat.
// Schemas come from a file, or from a registry by the id in Confluent's framing.
package schema

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Codec writes the records of one schema as JSON. It is safe for concurrent use.
type Codec interface {
	// AppendJSON appends the JSON form of a record. With an error, it appends what could be read, if anything. Its
	// errors never quote the record.
	AppendJSON(out, record []byte) ([]byte, error)
}

// maxSchema bounds the text of one schema.
const maxSchema = 4 << 20

// File is a schema for records that have no framing.
type File struct {
	Codec
	// Fingerprint differs between files.
	Fingerprint string
}

// Load reads an Avro schema or a .proto file, whose imports are looked for beside it. Records are of its first
// message, unless the path ends in #MESSAGE.
func Load(spec string) (*File, error) {
	path, message, _ := strings.Cut(spec, "#")
	text, err := readSchema(path)
	if err != nil {
		return nil, err
	}
	file := &File{Fingerprint: fmt.Sprintf("%x#%s", sha256.Sum256([]byte(text)), message)}
	if strings.HasPrefix(strings.TrimSpace(text), "{") || strings.HasPrefix(strings.TrimSpace(text), "[") {
		file.Codec, err = newAvro([]string{text})
		return file, err
	}
	compiled, err := compileProto(filepath.Base(path), func(name string) (string, error) {
		return readSchema(filepath.Join(filepath.Dir(path), name))
	})
	if err == nil {
		file.Codec, err = bareProto(compiled, message)
	}
	return file, err
}

func readSchema(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(file, maxSchema+1))
	if len(text) > maxSchema {
		return "", errors.New("the schema is over the limit of 4 MiB")
	}
	return strings.TrimPrefix(string(text), "\ufeff"), err
}

// CutFrame splits a record in Confluent's framing into its schema's id and the rest.
func CutFrame(record []byte) (id int, rest []byte, framed bool) {
	if len(record) < 5 || record[0] != 0 {
		return 0, record, false
	}
	return int(binary.BigEndian.Uint32(record[1:])), record[5:], true
}

// jsonCodec is for JSON Schema, whose records are JSON already.
type jsonCodec struct{}

func (jsonCodec) AppendJSON(out, record []byte) ([]byte, error) { return append(out, record...), nil }

func appendString[Text string | []byte](out []byte, text Text) []byte {
	out, _ = jsontext.AppendQuote(out, text) // Invalid UTF-8 is replaced.
	return out
}

// appendBytes writes bytes as text if they are printable, and otherwise in hex, which is how TBCD is read.
func appendBytes(out, value []byte) []byte {
	if slices.ContainsFunc(value, func(c byte) bool { return c < ' ' || c > '~' }) {
		return appendString(out, "0x"+hex.EncodeToString(value))
	}
	return appendString(out, string(value))
}

func appendFloat(out []byte, value float64) []byte {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return append(out, "null"...)
	}
	return strconv.AppendFloat(out, value, 'f', -1, 64)
}

// appendRounded writes a 32-bit float with only the digits that it has. An identifier in one is then seen to be rounded.
func appendRounded(out []byte, value float64) []byte {
	return appendString(out, strconv.FormatFloat(value, 'E', -1, 32))
}

// closeWith ends an object or array whose members were each followed by a comma.
func closeWith(out []byte, bracket byte) []byte {
	return append(bytes.TrimSuffix(out, []byte(",")), bracket)
}
