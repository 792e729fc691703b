package decode

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/parse/schema"
)

// avroField is a field of a generated schema, with the values that its records choose from. The first is the usual one.
type avroField struct {
	name, typ string
	values    [][]byte
}

func nullable(name, typ string, values ...[]byte) avroField {
	field := avroField{name: name, typ: `["null",` + typ + `]`}
	for _, value := range values {
		field.values = append(field.values, append([]byte{2}, value...))
	}
	field.values = append(field.values, []byte{0})
	return field
}

func avroStrings(name string, texts ...string) avroField {
	var values [][]byte
	for _, text := range append(texts, "", " ", "\xff", strings.Repeat("\xff", maxValue/2), `"`, ` {"imsi":"001010000000001"}`) {
		values = append(values, append(binary.AppendVarint(nil, int64(len(text))), text...))
	}
	return nullable(name, `"string"`, values...)
}

func avroLongs(name, typ string, numbers ...int64) avroField {
	var values [][]byte
	for _, number := range append(numbers, 0, -1, math.MaxInt64, math.MinInt64) {
		values = append(values, binary.AppendVarint(nil, number))
	}
	return nullable(name, typ, values...)
}

func avroFields() []avroField {
	const millis, micros = `{"type":"long","logicalType":"timestamp-millis"}`, `{"type":"long","logicalType":"timestamp-micros"}`
	const at = int64(now) - 1234
	times := []int64{at, at / 1000, at * 1000, 20260102, 20260102030405, leastEpochMillis - 1, leastEpochMillis, mostEpochMillis, mostEpochMillis + 1}
	return []avroField{
		avroStrings("msisdn", "+447700900123", "44 7700 900123", "unknown", "extid-1@example.com"),
		avroLongs("gpsi", `"long"`, 447700900123),
		avroStrings("imei", "350000001234560", "imei-350000001234560", "000000000000000", "35"),
		avroLongs("newImei", `"long"`, 350000001234578, 10000001234578),
		avroLongs("pei", millis, at),
		avroStrings("imsi", "001010123456789", "0x00010121436587f9"),
		nullable("supi", `"boolean"`, []byte{0}, []byte{1}),
		avroStrings("time", "2026-01-02T03:04:05Z", "1767323045", "soon"),
		avroLongs("eventTime", millis, times...),
		avroLongs("ts", micros, at*1000+999, at),
		avroLongs("seenAt", `"long"`, times...),
		avroLongs("startTime", millis, at),
		avroStrings("probe", "mme-1"),
		avroStrings("rat", "nr", "[]"),
		avroStrings("handset", "350000001234586", "a phone"),
		avroLongs("sim_imsi_no", `"long"`, 214070123456789),
		avroLongs("updated", millis, at),
		avroStrings("oldImei", "350000001234594"),
		avroStrings("specversion", "1.0"),
		nullable("acctStatusType", `{"type":"enum","name":"Status","symbols":["Start","Stop"]}`, []byte{0}, []byte{2}, []byte{4}),
	}
}

func loadAvro(t *testing.T, fields []avroField) *schema.File {
	var members []string
	for _, field := range fields {
		members = append(members, fmt.Sprintf(`{"name":%q,"type":%s}`, field.name, field.typ))
	}
	return loadSchema(t, `{"type":"record","name":"Attach","fields":[`+strings.Join(members, ",")+`]}`)
}

func loadSchema(t *testing.T, text string) *schema.File {
	path := filepath.Join(t.TempDir(), "schema")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	file, err := schema.Load(path)
	require.NoError(t, err)
	return file
}

func avroRecord(random *rand.Rand, fields []avroField) (record []byte) {
	for _, field := range fields {
		value := field.values[0]
		if random.IntN(3) == 0 {
			value = field.values[random.IntN(len(field.values))]
		}
		record = append(record, value...)
	}
	return record
}

func TestAFlatAvroRecordIsReadAsItsJSONFormIs(t *testing.T) {
	random, arrival := rand.New(rand.NewPCG(1, 1)), ArrivalAt(now)
	var decoders []*Decoder // Each goes from schema to schema, as on a topic that has several.
	for _, format := range []string{"attach", "radius", "attach+tbcd-imsi", "sims"} {
		dialect, err := Dialect{}.WithFormat(format)
		require.NoError(t, err)
		decoders = append(decoders, &Decoder{Dialect: dialect})
	}
	mapped, err := Dialect{}.WithField("imei=handset")
	require.NoError(t, err)
	decoders = append(decoders, &Decoder{Dialect: mapped})
	readDirectly := 0
	for round := range 750 {
		fields := slices.DeleteFunc(avroFields(), func(field avroField) bool {
			rarely := random.IntN(6) == 0
			if field.name == "msisdn" || field.name == "imei" {
				return rarely
			}
			return !rarely
		})
		random.Shuffle(len(fields), func(i, j int) { fields[i], fields[j] = fields[j], fields[i] })
		decoder := decoders[round%len(decoders)]
		decoder.Dialect.Schema = loadAvro(t, fields)
		dialect := decoder.Dialect
		for range 40 {
			record := avroRecord(random, fields)
			var got, want Batch
			require.NoError(t, decoder.DecodeValue(t.Context(), &got, nil, record, arrival))
			text, err := dialect.Schema.AppendJSON(nil, record)
			if err != nil {
				require.Equal(t, CauseSyntax, got.Problems[0].Cause)
				require.Zero(t, got.Accepted())
				continue
			}
			(&Decoder{Dialect: dialect}).Decode(&want, text, arrival)
			require.Equal(t, want, got, "%s as %s", text, dialect.format)
			if decoder.flat.read(&rawAttach{}, record) {
				readDirectly++
			}
		}
	}
	require.Greater(t, readDirectly, 3000)
}
