package schema

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"math/big"
	"slices"
	"sort"
	"strings"
	"time"

	"github.com/twmb/avro"
	"github.com/twmb/avro/ocf"
)

var errAvro = errors.New("the record does not fit its Avro schema")

// localTimes has the times that carry no zone written without one, so that they need --time-zone as any other does.
var localTimes = []avro.SchemaOpt{
	localTime("local-timestamp-millis", time.UnixMilli),
	localTime("local-timestamp-micros", time.UnixMicro),
	localTime("local-timestamp-nanos", func(n int64) time.Time { return time.Unix(0, n) }),
	avro.WithCustomType(avro.NewCustomType("date", nil, func(days int32, _ *avro.SchemaNode) (string, error) {
		return time.Unix(0, 0).UTC().AddDate(0, 0, int(days)).Format(time.DateOnly), nil
	})),
}

func localTime(logicalType string, toTime func(int64) time.Time) avro.SchemaOpt {
	return avro.WithCustomType(avro.NewCustomType(logicalType, nil, func(count int64, _ *avro.SchemaNode) (string, error) {
		return toTime(count).UTC().Format("2006-01-02 15:04:05.000"), nil
	}))
}

type avroCodec struct {
	schema *avro.Schema
	// flat is nil unless the schema is a record of simple fields.
	flat *Flat
}

// newAvro parses the last of some schemas, each of which may use the types of those before it.
func newAvro(texts []string) (codec avroCodec, err error) {
	var cache avro.SchemaCache
	for _, text := range texts {
		if codec.schema, err = cache.Parse(text, localTimes...); err != nil {
			return codec, fmt.Errorf("the Avro schema is not valid: %w", err)
		}
	}
	codec.flat = newFlat(codec.schema.Root())
	return codec, nil
}

func (c avroCodec) AppendJSON(out, record []byte) ([]byte, error) {
	if c.flat != nil {
		if text, ok := c.flat.appendJSON(out, record); ok {
			return text, nil
		}
	}
	var value any // Its type is known only from the schema.
	if rest, err := c.schema.Decode(record, &value); err != nil || len(rest) > 0 {
		return c.appendAllReadable(out, record), errAvro
	}
	return appendAvro(out, value), nil
}

// appendAllReadable appends what can be read of a value that is not one whole record. It may be several, each with or without
// its framing.
func (c avroCodec) appendAllReadable(out, data []byte) []byte {
	const enough = 1 << 20 // The decoder searches no more than this of a broken record.
	for start := len(out); len(data) > 0 && len(out)-start < enough; {
		var value any
		rest, err := c.schema.Decode(data, &value)
		if err != nil || len(rest) == len(data) {
			return c.appendReadable(out, data)
		}
		out = append(appendAvro(out, value), '\n')
		_, data, _ = CutFrame(rest)
	}
	return out
}

// appendReadable appends the longest start of a damaged record that can be read. Zeros stand in for the rest, since they
// are a value of every type.
func (c avroCodec) appendReadable(out, record []byte) []byte {
	const searched, padding = 16 << 10, 4096
	var readable any
	sort.Search(min(len(record), searched)+1, func(length int) bool {
		for length > 0 && record[length-1] >= 0x80 { // The start of a number would read as a smaller one.
			length--
		}
		var value any
		_, err := c.schema.Decode(append(record[:length:length], make([]byte, padding)...), &value)
		if err == nil && length > 0 {
			readable = value
		}
		return err != nil
	})
	return appendAvro(out, readable)
}

// appendAvro writes a union as its branch, and a logical time in RFC 3339.
func appendAvro(out []byte, value any) []byte {
	switch v := value.(type) {
	case map[string]any:
		out = append(out, '{')
		for _, key := range slices.Sorted(maps.Keys(v)) {
			out = append(appendString(out, key), ':')
			out = append(appendAvro(out, v[key]), ',')
		}
		return closeWith(out, '}')
	case []any:
		out = append(out, '[')
		for _, item := range v {
			out = append(appendAvro(out, item), ',')
		}
		return closeWith(out, ']')
	case string:
		return appendString(out, v)
	case []byte:
		return appendBytes(out, v)
	case bool, int32, int64:
		return fmt.Append(out, v)
	case float32:
		return appendRounded(out, float64(v))
	case float64:
		return appendFloat(out, v)
	case *big.Rat:
		return append(out, strings.TrimSuffix(v.FloatString(3), ".000")...)
	case time.Time:
		return appendTime(out, v)
	}
	return append(out, "null"...)
}

// ContainerMark starts an Avro container file.
const ContainerMark = "Obj\x01"

// ContainerRecords yields the records of an Avro container file as JSON. Each is valid until the next.
func ContainerRecords(r io.Reader) iter.Seq2[[]byte, error] {
	const maxBlock = 128 << 20
	return func(yield func([]byte, error) bool) {
		reader, err := ocf.NewReader(r, ocf.WithSchemaOpts(localTimes...), ocf.WithMaxBlockBytes(maxBlock), ocf.WithMaxDecompressedBlockBytes(maxBlock))
		if err == nil {
			defer func() { _ = reader.Close() }()
		}
		var out []byte
		for err == nil {
			var value any
			if err = reader.Decode(&value); err == nil {
				out = appendAvro(out[:0], value)
				if !yield(out, nil) {
					return
				}
			}
		}
		if err != io.EOF { //nolint:errorlint // An error that only wraps EOF is a file that was cut short.
			yield(nil, fmt.Errorf("the Avro file is cut short or damaged: %w", err))
		}
	}
}
