package decode

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/parse/datetime"
	"swapd/internal/parse/schema"
)

const now = ident.Millis(1800000000000)

// The cases in testdata have made-up values, and are model-labelled.
type feedCase struct {
	Name, Format, RejectionMentions string
	Input                           json.RawMessage
	Want                            []ident.Attach
}

func feedCases(t testing.TB) (cases []feedCase) {
	data, err := os.ReadFile("testdata/feeds.jsonl")
	require.NoError(t, err)
	for row := range bytes.Lines(data) {
		var c feedCase
		require.NoError(t, json.Unmarshal(row, &c))
		cases = append(cases, c)
	}
	return cases
}

func decodeAs(t testing.TB, format, record string, fields ...string) Batch {
	dialect, err := Dialect{}.WithFormat(format)
	require.NoError(t, err)
	for _, mapping := range fields {
		dialect, err = dialect.WithField(mapping)
		require.NoError(t, err)
	}
	var b Batch
	(&Decoder{Dialect: dialect}).Decode(&b, []byte(record), Arrival{Received: now, Fallback: now})
	return b
}

func TestLabelledFeeds(t *testing.T) {
	for _, c := range feedCases(t) {
		t.Run(c.Name, func(t *testing.T) {
			b := decodeAs(t, c.Format, string(c.Input))
			for i := range b.Attaches {
				b.Attaches[i].Unreadable = 0 // The cases cannot say that.
			}
			require.ElementsMatch(t, c.Want, b.Attaches)
			if c.RejectionMentions == "" {
				require.Empty(t, b.Problems)
			} else {
				require.Len(t, b.Problems, 1)
				require.Contains(t, b.Problems[0].Reason, c.RejectionMentions)
			}
		})
	}
}

func TestOtherSpellingsGiveTheSameAttach(t *testing.T) {
	want := []ident.Attach{{Number: 447700900123, Device: 35000000123456, Time: 1767323045000}}
	const who, at = `"msisdn":"+447700900123"`, `"time":"2026-01-02T03:04:05Z"`
	for _, c := range [][]string{
		{"attach", `{"phone_number":447700900123.0,"IMEI":"","imeisv":3500000012345601,"imsi":null,"Event-Time":1767323045000}`},
		{"attach", `{` + who + `,"imei":3.50000001234560e14,"imsi":" ","time":"1767323045"}`},
		{"attach", `{"specversion":"1.0",` + at + `,"data":"{\"msisdn\":\"\\u002b447700900123\",\"pei\":\"imei-350000001234560\"}"}`},
		{"attach+tbcd", `{"msisdn":"447700091032","imei":"0x53000000214365F0",` + at + `}`},
		{"attach", `{"a.b":{"c":[0,"+447700900123"]},"msisdn":"+447700900999","imei":"35000000123456",` + at + `}`, "msisdn=a.b.c.1"},
		{"radius", `{"Acct-Status-Type":{"value":[1]},"Calling-Station-Id":["447700900123"],"3GPP-IMEISV":"3500000012345601",` + at + `}`},
		{"amf", `{"reportList":[{"rmInfoList":[{"rmState":"DEREGISTERED"}],` + who + `,"pei":"imei-860000000000010"},{` + who + `,"pei":"imei-350000001234560",` + at + `}]}`},
	} {
		b := decodeAs(t, c[0], c[1], c[2:]...)
		require.Empty(t, b.Problems, c)
		require.Equal(t, want, b.Attaches, c)
	}
}

func TestRejectsHaveACause(t *testing.T) {
	const who = `{"msisdn":"+447700900123",`
	for record, want := range map[string]Cause{
		`{"msisdn":`: CauseSyntax, "\x00\x01": CauseSyntax, `"text"`: CauseShape, who + `"imei":"000000000000000"}`: CauseNoIdentifier,
		who + `"imei":12345678901237}`: "imei", who + `"imsi":1010123456789}`: "imsi", who + `"imei":true}`: "imei",
		`{"msisdn":-447700900123,"imsi":"001010123456789"}`: "msisdn", who + `"imsi":"001010123456789","time":"soon"}`: "time",
		who + `"imsi":"001010123456789","x":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + "}": CauseTooLarge,
		strings.Repeat("[", 100000): CauseTooLarge,
	} {
		b := decodeAs(t, "attach", record)
		require.Len(t, b.Problems, 1, "%.80s", record)
		require.Equal(t, want, b.Problems[0].Cause, "%.80s", record)
	}
}

func TestAClockThatCannotBeRightIsReplaced(t *testing.T) {
	for at, want := range map[ident.Millis]ident.Millis{now.Add(maxAhead): now.Add(maxAhead), now.Add(maxAhead) + 1: now, 86400000: now, earliest: earliest} {
		b := decodeAs(t, "attach", `{"msisdn":"+447700900123","imsi":"001010123456789","time":"`+at.String()+`"}`)
		require.Equal(t, want, b.Attaches[0].Time)
		require.Equal(t, want != at, b.Retimed == 1)
	}
}

func FuzzRecords(f *testing.F) {
	for _, c := range feedCases(f) {
		f.Add(string(c.Input))
	}
	f.Fuzz(func(t *testing.T, record string) {
		for _, format := range []string{"attach", "attach+tbcd", "radius", "amf", "udm"} {
			dialect, err := Dialect{}.WithFormat(format)
			require.NoError(t, err)
			var b Batch
			(&Decoder{Dialect: dialect}).Decode(&b, []byte(record), ArrivalAt(now))
			_, err = ident.Unpack(nil, ident.Pack(b.Attaches))
			require.NoError(t, err, "what is accepted is a valid attach")
		}
	})
}

func FuzzALearnedShapeChangesNoResult(f *testing.F) {
	const flat = `{"msisdn":"+447700900123", "cell":7,"IMEI":350000001234560,"time":"2026-01-02T03:04:05Z"}`
	for _, other := range []string{flat, strings.Replace(flat, "+44", "", 1), strings.Replace(flat, "350", "1", 1), strings.Replace(flat, "7,", "7.5,", 1), flat + "x"} {
		f.Add(flat, other)
	}
	f.Fuzz(func(t *testing.T, earlier, record string) {
		var learned Decoder
		var got Batch
		learned.Decode(&Batch{}, []byte(earlier), Arrival{Received: now, Fallback: now})
		require.True(t, earlier != flat || learned.shapes.count == 1)
		learned.Decode(&got, []byte(record), Arrival{Received: now, Fallback: now})
		require.Equal(t, decodeAs(t, "attach", record), got)
	})
}

func TestPlainSpellingsGiveTheBatchThatTheOthersDo(t *testing.T) {
	arrival := ArrivalAt(now)
	for _, networks := range [][]ident.SIMPrefix{nil, {"00101"}, {"23499"}} {
		for i := range 3 * 3 * 3 * 3 {
			record := fmt.Sprintf(`{"probe":"mme-1","msisdn":"%s","imei":"%s","imsi":"%s","time":"%s"}`,
				[]string{"", "+447700900123", "447700900123"}[i%3], []string{"", "350000001234560", "000000000000000"}[i/3%3],
				[]string{"", "001010123456789", "000000000000000"}[i/9%3], []string{"2026-01-02T03:04:05Z", "2099-01-02T03:04:05Z", "2000-01-02T03:04:05Z"}[i/27])
			var plain, general Batch
			(&Decoder{Dialect: Dialect{Networks: networks}}).Decode(&plain, []byte(record), arrival)
			(&Decoder{Dialect: Dialect{Networks: networks}}).Decode(&general, []byte(strings.Replace(record, `Z"`, `+00:00"`, 1)), arrival)
			require.Equal(t, general, plain, record)
		}
	}
}

func TestPlainTimesAreReadAsTheGeneralParserReadsThem(t *testing.T) {
	general := Dialect{Times: datetime.Parser{Zone: time.UTC}}
	for text, wantPlain := range map[string]bool{
		"1767323045": true, "1767323045123": true, "2026010203": true, "0067323045123": false, "202601020304": false,
		"Jan  2 2026 03:04:05 UTC": true, "Dec 24 2026 23:59:59 UTC": true, "Oct 09 2026 00:00:00 UTC": true,
		"anF  2 2026 03:04:05 UTC": false, "Foo  2 2026 03:04:05 UTC": false, "Feb 30 2026 03:04:05 UTC": false, "Jan  2 2026 03:04:05 CET": false,
	} {
		got, plain := ident.PlainTime([]byte(text))
		require.Equal(t, wantPlain, plain, text)
		if want, err := general.parseTime([]byte(text)); plain {
			require.NoError(t, err)
			require.Equal(t, want, got, text)
		}
	}
}

func TestBrokenJSONLeavesAHintForEachLineThatItNames(t *testing.T) {
	for record, want := range map[string]int{
		`{"Calling-Station-Id":["447700900123"],"3GPP-IMEISV":["35`:                     1,
		`{"Calling-Station-Id":{"type":"string","value":["447700900123"]}`:              1,
		`[{"name":"Calling-Station-Id","type":"string","value":"447700900123"},{"na`:    1,
		`{'msisdn':'+447700900123'}`:                                                    1,
		`{"specversion":"1.0","data":"{\"msisdn\":\"+447700900123\",\"im`:               1,
		`{"msisdn":"+447700900123","imei":"4901,{"msisdn":"+447700900124","imei":"35"}`: 2,
		`{"msisdn":"+4477009001`:                                                        0,
	} {
		var b Batch
		new(Decoder).Decode(&b, []byte(record), ArrivalAt(now))
		require.Len(t, b.Problems, 1, record)
		require.Equal(t, want, b.Hints, record)
	}
}

func TestADamagedBinaryRecordLeavesAHintForItsLine(t *testing.T) {
	const (
		number, phone = "+447700900123", "350000001234560"
		avroFields    = `[{"name":"msisdn","type":["null","string"]},{"name":"imei","type":["null","string"]},{"name":"cell","type":"string"}]`
		flatAvro      = `{"type":"record","name":"A","fields":` + avroFields + `}`
		nestedAvro    = `{"type":"record","name":"B","fields":[{"name":"ue","type":` + flatAvro + `}]}`
		avro          = "\x02\x1a" + number + "\x02\x1e" + phone + "\x08cell"
		flatProto     = `syntax = "proto3"; message A { string msisdn = 1; string imei = 2; string cell = 3; }`
		nestedProto   = `syntax = "proto3"; message B { A ue = 1; } message A { string msisdn = 1; string imei = 2; string cell = 3; }`
		proto         = "\x0a\x0d" + number + "\x12\x0f" + phone + "\x1a\x04cell"
	)
	for text, whole := range map[string]string{flatAvro: avro, nestedAvro: avro, flatProto: proto, nestedProto: "\x0a\x26" + proto} {
		file := loadSchema(t, text)
		afterNumber := strings.Index(whole, number) + len(number)
		damaged := []string{whole + "\x07\x07", whole[:afterNumber] + "\x7f" + whole[afterNumber+1:]}
		for length := afterNumber + 1; length < len(whole); length++ {
			damaged = append(damaged, whole[:length])
		}
		for _, record := range damaged {
			var b Batch
			require.NoError(t, (&Decoder{Dialect: Dialect{Schema: file}}).DecodeValue(t.Context(), &b, nil, []byte(record), ArrivalAt(now)))
			require.Len(t, b.Attaches, 1, "%q", record)
			require.Equal(t, number, b.Attaches[0].Number.String())
			require.Equal(t, len(b.Problems), b.Hints, "a cut between two fields of Protobuf cannot be seen")
		}
	}
}

func TestABrokenRecordLeavesAHintForTheLineInItsKey(t *testing.T) {
	dialect, err := Dialect{}.WithField("msisdn=@key")
	require.NoError(t, err)
	for _, value := range []string{`{"imei":"3500`, "\x00\x00\x00\x00\x07binary"} {
		var b Batch
		require.NoError(t, (&Decoder{Dialect: dialect}).DecodeValue(t.Context(), &b, []byte("+447700900123"), []byte(value), ArrivalAt(now)))
		require.Equal(t, 1, b.Hints, value)
		require.Equal(t, ident.Number(447700900123), b.Attaches[0].Number)
	}
}

func TestNoNumberIsMadeUpFromALongThatIsCutShort(t *testing.T) {
	const text = `{"type":"record","name":"A","fields":[{"name":"msisdn","type":"long"},{"name":"imei","type":"string"}]}`
	registry := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, `{"schema":%q}`, map[bool]string{true: `"long"`, false: text}[strings.HasSuffix(r.URL.Path, "/1")])
	}))
	defer registry.Close()
	byKey, err := Dialect{}.WithField("msisdn=@key")
	require.NoError(t, err)
	byKey.Registry, err = schema.NewRegistry(schema.RegistryConfig{URL: registry.URL})
	require.NoError(t, err)
	number := string(binary.AppendVarint(nil, 447700900123))
	linesOf := func(dialect Dialect, key, value string) (lines []ident.Number) {
		var b Batch
		require.NoError(t, (&Decoder{Dialect: dialect}).DecodeValue(t.Context(), &b, []byte(key), []byte(value), ArrivalAt(now)))
		for _, a := range b.Attaches {
			lines = append(lines, a.Number)
		}
		return lines
	}
	for cut, want := range [][]ident.Number{{447700900123}, nil} {
		require.Equal(t, want, linesOf(byKey, "\x00\x00\x00\x00\x01"+number[:len(number)-cut], `{"imei":"490154203237518"}`))
		require.Equal(t, want, linesOf(Dialect{Registry: byKey.Registry}, "", "\x00\x00\x00\x00\x02"+number[:len(number)-cut]))
	}
}
