package decode

import (
	"encoding/binary"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/parse/schema"
)

// linesInDoubt decodes a value that must be rejected, and returns the lines of those hints that show no phone.
func linesInDoubt(t *testing.T, dialect Dialect, value string) (lines []ident.Number) {
	var b Batch
	require.NoError(t, (&Decoder{Dialect: dialect}).DecodeValue(t.Context(), &b, nil, []byte(value), ArrivalAt(now)))
	require.Len(t, b.Problems, 1)
	require.Zero(t, b.Accepted())
	for _, hint := range b.Attaches {
		if hint.Device == 0 {
			lines = append(lines, hint.Number)
		}
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

func TestEachOfSeveralAvroRecordsInOneValuePutsItsLineInDoubt(t *testing.T) {
	const first, second, frame = 447700900123, 447700900124, "\x00\x00\x00\x00\x01"
	dialect := Dialect{Schema: loadSchema(t, `{"type":"record","name":"A","fields":[{"name":"msisdn","type":"long"},{"name":"imei","type":"string"}]}`)}
	record := func(number int64, phone string) string {
		return string(binary.AppendVarint(nil, number)) + "\x1e" + phone
	}
	stays := record(first, "350000001234560")
	for value, want := range map[string][]ident.Number{
		stays + record(first, "350000001234578"):          {first},
		stays + record(second, "350000001234578"):         {first, second},
		stays + frame + record(second, "350000001234578"): {first, second},
		stays + record(second, "35000"):                   {first, second},
	} {
		require.Equal(t, want, linesInDoubt(t, dialect, value), "%q", value)
	}
}

func TestANumberInTheUnreadPartOfABinaryValuePutsItsLineInDoubt(t *testing.T) {
	const line = 447700900123
	noSchemas := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"error_code":40403,"message":"Schema not found"}`, http.StatusNotFound)
	}))
	defer noSchemas.Close()
	registry, err := schema.NewRegistry(schema.RegistryConfig{URL: noSchemas.URL})
	require.NoError(t, err)
	protobuf := loadSchema(t, `syntax = "proto3"; message A { string msisdn = 1; string imei = 2; }`)
	const avro, proto = "\x02\x1a+447700900123\x02\x1e350000001234560", "\x0a\x0d+447700900123\x12\x0f350000001234560"
	for name, c := range map[string]struct {
		dialect Dialect
		value   string
		want    []ident.Number
	}{
		"an unknown schema":          {Dialect{Registry: registry}, "\x00\x00\x00\x00\x07" + avro, []ident.Number{line}},
		"no framing":                 {Dialect{Registry: registry}, avro, []ident.Number{line}},
		"no framing and no union":    {Dialect{}, "\x1a+447700900123\x1e350000001234560", []ident.Number{line}},
		"no registry":                {Dialect{}, "\x00\x00\x00\x00\x07\x00" + proto, []ident.Number{line}},
		"a second Protobuf record":   {Dialect{Schema: protobuf}, proto + "\x00\x00\x00\x00\x07\x00" + proto, []ident.Number{line}},
		"a length that is a digit":   {Dialect{}, "\x02\x1a+4477009001230123456789012345678901234", []ident.Number{line}},
		"a tag that is a digit":      {Dialect{}, "\x00\x0a\x0c+336123456782\x02nr", []ident.Number{33612345678}},
		"the country's code":         {Dialect{CountryCode: "44"}, "\x02\x18447700900123\x1e440000001234560", []ident.Number{line}},
		"digits of something else":   {Dialect{CountryCode: "44"}, "\x02\x1a1767323045123", nil},
		"a number that is cut short": {Dialect{}, "\x02\x1a+4477009001", nil},
	} {
		require.Equal(t, c.want, linesInDoubt(t, c.dialect, c.value), name)
	}
}

func TestAnIdentifierUnderAnUnknownKeyCountsAsUnreadable(t *testing.T) {
	const known = `{"msisdn":"+447700900123","time":1767323045,`
	for members, want := range map[string]ident.Identifiers{
		`"imsi":"001010123456789","handset":"350000001234560"}`:     ident.IMEI,
		`"imei":"350000001234560","sim_imsi_no":"001010123456789"}`: ident.IMSI,
		`"imsi":"001010123456789","imel":"350000001234560"}`:        ident.IMEI,
		`"imsi":"001010123456789","IMIE":"350000001234560"}`:        ident.IMEI,
		`"imsi":"001010123456789","dev_id":"350000001234560"}`:      ident.IMEI,
		`"imei":"350000001234560","imsl":"001010123456789"}`:        ident.IMSI,
		`"imei":"350000001234560","ismi":"001010123456789"}`:        ident.IMSI,
		`"imei":"350000001234560","sim_id":"001010123456789"}`:      ident.IMSI,
		`"imei":"350000001234560","sim":"8944000000000000001"}`:     0,
		`"imsi":"001010123456789","handset":"a phone"}`:             0,
	} {
		require.Equal(t, want, decodeAs(t, "attach", known+members).Attaches[0].Unreadable, members)
	}
}

func TestALetterInPlaceOfAnyMarkLeavesTheLineInDoubt(t *testing.T) {
	for _, record := range []string{
		`{"msisdn":"+447700900123","imei":"350000001234560"}`,
		`{"imei":"350000001234560","msisdn":"447700900123"}`,
	} {
		for _, at := range regexp.MustCompile(`[{}":,]`).FindAllStringIndex(record, -1) {
			broken := record[:at[0]] + "x" + record[at[1]:]
			var b Batch
			new(Decoder).Decode(&b, []byte(broken), ArrivalAt(now))
			require.Zero(t, b.Accepted(), broken)
			require.True(t, slices.ContainsFunc(b.Attaches, func(hint ident.Attach) bool { return hint.Number == 447700900123 }), broken)
		}
	}
}
