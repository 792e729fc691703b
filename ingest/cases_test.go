package ingest

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/ingest/internal/decode"
	"swapd/internal/ident"
)

// The inputs in testdata/cases have the shapes that real systems write. Their values are made up, and the results
// are model-labelled.
const (
	usualTime = " 2026-11-30T00:53:20.000Z"
	usual     = "+447700900101 35000000123456 234990000000101" + usualTime
	noIMEI    = "+447700900101  234990000000101" + usualTime
	inTestNet = "+447700900101 35000000123456 001010000000101" + usualTime
)

type realCase struct {
	// settings are a format, and then mappings and the settings of dialectOf.
	settings string
	want     []string
	// mentions is part of a reject, a warning or an error. Without it there must be none.
	mentions string
	// fileOnly is for an input that can be neither a request body nor a Kafka value.
	fileOnly bool
}

const tshark = "attach msisdn=layers.e164_msisdn imsi=layers.e212_imsi time=layers.frame_time_epoch"

var realCases = map[string]realCase{
	"radius-csv-stop.csv": {settings: "radius", fileOnly: true, want: []string{
		"+447700900101 35000000123456 234990000000101 2026-11-30T08:00:00.000Z", "+447700900101 86000000765432 234990000000101 2026-11-30T09:00:00.000Z",
	}},
	"radius-array-mode.jsonl":    {settings: "radius madrid", want: []string{inTestNet}},
	"radius-prefix.jsonl":        {settings: "radius madrid", want: []string{inTestNet}},
	"radius-detail.txt":          {settings: "radius madrid", want: []string{inTestNet}, fileOnly: true},
	"radius-octets-ascii.jsonl":  {settings: "radius", want: []string{usual}},
	"radius-binary-imeisv.jsonl": {settings: "radius madrid", want: []string{"+447700900102  001010000000102" + usualTime}, mentions: "imei"},
	"cdr-ton-octet.jsonl":        {settings: "attach+tbcd", want: []string{usual}},
	"cdr-tbcd-no-flag.jsonl":     {settings: "attach", mentions: "--tbcd"},
	"cdr-bcd-time.jsonl":         {settings: "attach+tbcd", want: []string{noIMEI}},
	"cdr-opening-time.jsonl":     {settings: "attach", want: []string{"+447700900603 35000000123456 234990000000603 2026-12-16T01:58:37.000Z"}},
	"amf-gone.jsonl":             {settings: "amf"},
	"amf-no-reportlist.jsonl":    {settings: "amf"},
	"amf-pei-mac.jsonl":          {settings: "amf", want: []string{noIMEI}, mentions: "imei"},
	"amf-oai-supi-only.jsonl":    {settings: "amf own", want: []string{"+0  234990000000101" + usualTime}},
	"s6a-no-msisdn.jsonl": {settings: "attach own", want: []string{
		"+447700900101  234990000000101 2026-11-01T00:00:00.000Z", "+0 86000000765432 234990000000101" + usualTime,
	}},
	"connect-envelope.jsonl":   {settings: "attach", want: []string{usual}},
	"confluent-jsonschema.bin": {settings: "attach", want: []string{usual}},
	"debezium.jsonl":           {settings: "sims", want: []string{noIMEI + "baseline", "+447700900101  234990000000101 2026-11-30T00:53:21.000Zremove"}},
	"magma-event.jsonl":        {settings: "attach msisdn=value.msisdn imei=value.imei imsi=value.imsi time=value.pdp_start_time", want: []string{usual, usual}},
	"tshark-ek-index-lines.jsonl": {settings: tshark + " imei=layers.gtpv2_mei", want: []string{
		"+447700900200 35000000123056 001010000000200 2026-11-30T00:53:20.123Z", "+447700900201 35000000123156 001010000000201 2026-11-30T00:53:21.123Z",
	}},
	"tshark-field-typo.jsonl": {
		settings: tshark + " imei=layers.gtpv2.mei", want: []string{"+447700900200  001010000000200 2026-11-30T00:53:20.123Z"}, mentions: "never matched", fileOnly: true,
	},
	"mei-key.jsonl":       {settings: "attach", want: []string{usual}},
	"national-json.jsonl": {settings: "radius usa", want: []string{"+12025550101  234990000000101" + usualTime}},
	"sip-urn.jsonl":       {settings: "attach", want: []string{usual, noIMEI}},
	"open5gs-subscriber.jsonl": {settings: "attach baseline", fileOnly: true, want: []string{
		noIMEI, "+447700900102 35000000123456 234990000000102" + usualTime, "+447700900103 35000000123456 234990000000102" + usualTime,
	}},
	"dirbs-hex-imei.csv": {settings: "attach utc", fileOnly: true, mentions: "imei", want: slices.Repeat([]string{"+447700900101  234990000000101 2026-11-30T00:00:00.000Z"}, 2)},
	"eir-last-seen.csv":  {settings: "attach", fileOnly: true, want: []string{usual}, mentions: "--baseline"},
}

func dialectOf(t *testing.T, settings string) Dialect {
	words := strings.Fields(settings)
	dialect, err := Dialect{}.WithFormat(words[0])
	require.NoError(t, err)
	for _, word := range words[1:] {
		switch word {
		case "madrid":
			dialect.Times.Zone, err = time.LoadLocation("Europe/Madrid")
		case "utc":
			dialect.Times.Zone = time.UTC
		case "usa":
			dialect.CountryCode = "1"
		case "own":
			dialect.Networks = []ident.SIMPrefix{"23499"}
		case "baseline":
		default:
			dialect, err = dialect.WithField(word)
		}
		require.NoError(t, err)
	}
	return dialect
}

func (c realCase) require(t *testing.T, attaches []ident.Attach, said string) {
	var got []string
	for _, a := range attaches {
		if !a.Origin.IsHint() {
			got = append(got, fmt.Sprintf("%v %v %v %v%v", a.Number, a.Device, a.SIM, a.Time, a.Event))
		}
	}
	require.Equal(t, c.want, got, said)
	require.Contains(t, said, c.mentions)
	require.Equal(t, c.mentions == "", said == "", said)
}

// readCase reads a file, and returns all that was said about it.
func readCase(t *testing.T, settings, content string) ([]ident.Attach, string) {
	var said []string
	r := &FileReader{Dialect: dialectOf(t, settings), Baseline: strings.Contains(settings, "baseline"), AsOf: 1796000000000}
	r.Warn = func(warning string) { said = append(said, warning) }
	attaches, rejected, err := read(r, content)
	if err != nil {
		said = append(said, err.Error())
	}
	return attaches, strings.Join(append(said, rejected...), "\n")
}

func TestInputsInTheShapesOfRealSystems(t *testing.T) {
	files, err := os.ReadDir("testdata/cases")
	require.NoError(t, err)
	require.Len(t, files, len(realCases))
	for name, c := range realCases {
		content, err := os.ReadFile("testdata/cases/" + name)
		require.NoError(t, err)
		// The clock is fake, and is moved past the cases' dates.
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)))
			t.Log(name)
			attaches, said := readCase(t, c.settings, string(content))
			c.require(t, attaches, said)
			if c.fileOnly {
				return
			}
			var b decode.Batch
			decoder, said := decode.Decoder{Dialect: dialectOf(t, c.settings)}, ""
			for value := range bytes.Lines(content) {
				require.NoError(t, decoder.DecodeValue(t.Context(), &b, nil, value, decode.ArrivalAt(ident.Now())))
			}
			for _, p := range b.Problems {
				said += p.Reason
			}
			c.require(t, b.Attaches, said)
		})
	}
}

func TestOtherInputsOfTheSameKinds(t *testing.T) {
	const (
		at    = "2025-11-30T00:53:20Z"
		who   = `"msisdn":"447700900101","imsi":"234990000000101"`
		row   = "447700900101,234990000000101," + at
		plain = "+447700900101  234990000000101 2025-11-30T00:53:20.000Z"
	)
	one := []string{plain}
	for content, c := range map[string]realCase{
		"msisdn,imsi,time\n" + row + "\n\n2 rows selected.\n(2 rows)\nTotal,2,\n":                                         {settings: "attach", want: one},
		"msisdn,imsi,time\n４４７７００９００１０１,２３４９９０００００００１０１," + at:                                                            {settings: "attach", want: one},
		"msisdn;imsi;time\n447700900101;234.990.000.000.101;" + at:                                                        {settings: "attach", want: one},
		`{"msisdn":"447700900101","imsi":"234990000000999","new_imsi":"234990000000101","time":"` + at + `"}`:             {settings: "attach", want: one},
		`{"msisdn":"447700900101","from":{"imsi":"234990000000999"},"to":{"imsi":"234990000000101"},"time":"` + at + `"}`: {settings: "attach", want: one},
		`{"msisdn":"447700900101","a":{"imsi":"234990000000999"},"b":{"imsi":"234990000000101"},"time":"` + at + `"}`:     {settings: "attach", mentions: "several nested"},
		`{"gpsi":"extid-a@example.com","supi":"imsi-234990000000101","time":"` + at + `"}`:                                {settings: "attach own", want: []string{"+0" + plain[13:]}},
		`{"msisdn":"sip:234990000000101@ims.mnc099.mcc234.3gppnetwork.org","imei":"350000001234560"}`:                     {settings: "attach", mentions: "msisdn is missing"},
		`{"Calling-Station-Id":"00-11-22-33-44-55","imei":"350000001234560"}`:                                             {settings: "radius", mentions: "msisdn is missing"},
		`{` + who + `,"__deleted":"true","time":"` + at + `"}`:                                                            {settings: "sims", want: []string{plain + "remove"}},
		`{"type":"delete","ts":1764464000,"data":{` + who + `}}`:                                                          {settings: "sims", want: []string{plain + "remove"}},
		"msisdn,imsi,time,status\n" + row + ",Deactivated":                                                                {settings: "sims", want: []string{plain + "remove"}},
		`{"op":"u","before":{` + who + `,"iccid":"1"},"after":{` + who + `,"iccid":"2"},"ts_ms":1764464000000}`: {
			settings: "sims", want: []string{plain + "remove", plain + "add"},
		},
		"type,msisdn,imsi,time\nLOSS_OF_CONNECTIVITY," + row + "\nLOCATION_REPORT," + row:              {settings: "amf", want: one},
		"msisdn,imsi,time,imei_a\n" + row + ",350000001234560":                                         {settings: "attach", want: one, mentions: "--field imei"},
		"imsi,imei,time\n001010000000101,350000001234560," + at:                                        {settings: "attach own"},
		`{"acct_status_type":"STOP",` + who + `,"time":"` + at + `"}`:                                  {settings: "radius"},
		`{"ue":{` + who + `},"old":{"imei":"350000001234560"},"time":"` + at + `"}`:                    {settings: "attach", want: one},
		`{` + who + `,"handsetImei":"350000001234560","time":"` + at + `"}`:                            {settings: "attach", want: one, mentions: "handsetImei"},
		`{"imsi":"234990000000101","time":"` + at + `"}`:                                               {settings: "attach", mentions: "--imsi-prefix"},
		`{"op":"u","before":{` + who + `},"after":{` + who + `,"plan":2},"ts_ms":1764464000000}`:       {settings: "sims"},
		`{"schema":{},"payload":{"op":"c","before":null,"after":{` + who + `},"ts_ms":1764464000000}}`: {settings: "sims", want: []string{plain + "add"}},
		`{` + who + `,"event":"suspend","time":"` + at + `"}`:                                          {settings: "sims", mentions: "event must be"},
		"msisdn,event,time\n447700900101,terminate," + at:                                              {settings: "sims", want: []string{"+447700900101   2025-11-30T00:53:20.000Zterminate"}},
		`{"msisdn":"9171550501F1","imsi":"32940900000001F1","time":"` + at + `"}`:                      {settings: "attach+tbcd", want: []string{"+19175550101" + plain[13:]}},
	} {
		t.Log(content)
		attaches, said := readCase(t, c.settings, content)
		c.require(t, attaches, said)
	}
}
