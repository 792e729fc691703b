package decode

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

const (
	ourLine, otherLine = ident.Number(447700900123), ident.Number(447700900124)
	ourPhone           = ident.Device(35693803564380)
)

func decodeLive(record string) (b Batch) {
	new(Decoder).Decode(&b, []byte(record), ArrivalAt(now))
	return b
}

// inBothOrders decodes a record that has two members and some others.
func inBothOrders(one, another, rest string, check func(b Batch, record string)) {
	for _, pair := range []string{one + "," + another, another + "," + one} {
		record := fmt.Sprintf(`{%s,%s}`, pair, rest)
		check(decodeLive(record), record)
	}
}

func TestAValueThatCannotBeReadDoesNotHideAGoodOneOfTheSameField(t *testing.T) {
	const number, phone, sim = `"msisdn":"+447700900123"`, `"imei":"356938035643809"`, `"imsi":"001010123456789"`
	const at = `"time":"2026-01-02T03:04:05Z"`
	all := []string{number, phone, sim, at}
	want := decodeLive("{" + strings.Join(all, ",") + "}")
	for good, others := range map[string][]string{
		number: {`"gpsi":"extid-a@b.example"`, `"gpsi":"unknown"`, `"phoneNumber":"n/a"`, `"mdn":false`, `"gpsi":"msisdn-447700900123"`, `"mdn":"7700900123"`, number},
		phone:  {`"pei":"mac-00-00-5E-00-53-00"`, `"imeisv":"0000000000000000"`, `"imeisv":"3569380356438012"`, `"pei":"imei-356938035643809"`},
		sim:    {`"supi":"nai-a@b.example"`, `"supi":"imsi-001010123456789"`},
		at:     {`"eventTime":"soon"`, `"timestamp":"2026-01-02T04:00:00Z"`, `"ts":1700000000`, `"time":"2025-01-01T00:00:00Z"`, `"seenAt":0`},
	} {
		rest := strings.Join(slices.DeleteFunc(slices.Clone(all), func(member string) bool { return member == good }), ",")
		for _, other := range others {
			inBothOrders(good, other, rest, func(got Batch, record string) { require.Equal(t, want, got, record) })
		}
	}
}

func TestANumberThatCannotBeReadDoesNotHideANestedOne(t *testing.T) {
	const rest = `"imei":"356938035643809","imsi":"001010123456789","time":1767323045`
	want := decodeLive(`{"msisdn":"+447700900123",` + rest + "}")
	for _, top := range []string{`"gpsi":"extid-a@b.example"`, `"msisdn":"unknown"`} {
		inBothOrders(top, `"ue":{"id":{"msisdn":"+447700900123"}}`, rest, func(got Batch, record string) { require.Equal(t, want, got, record) })
		require.Equal(t, decodeLive("{"+top+","+rest+"}"), decodeLive("{"+top+`,"ue":{},`+rest+"}"))
	}
}

func TestTwoPhonesOrSIMsInOneRecordAreUnreadable(t *testing.T) {
	for _, c := range []struct {
		one, another, rest string
		want               ident.Identifiers
	}{
		{`"imei":"490154203237518"`, `"imei":"356938035643809"`, `"imsi":"001010123456789"`, ident.IMEI},
		{`"imei":"490154203237518"`, `"pei":"imei-356938035643809"`, `"imsi":"001010123456789"`, ident.IMEI},
		{`"imsi":"001010123456789"`, `"supi":"001010123456780"`, `"imei":"490154203237518"`, ident.IMSI},
		{`"ue":{"imei":"490154203237518"`, `"pei":"356938035643809"}`, `"imsi":"001010123456789"`, ident.IMEI},
	} {
		record := fmt.Sprintf(`{"msisdn":"+447700900123",%s,%s,%s}`, c.one, c.another, c.rest)
		b := decodeLive(record)
		require.Len(t, b.Problems, 1, record)
		require.Contains(t, b.Problems[0].Reason, "--field", record)
		require.Len(t, b.Attaches, 1, record)
		require.Equal(t, c.want, b.Attaches[0].Unreadable, record)
	}
}

func TestTwoPhonesInAListOfAttributesAreUnreadable(t *testing.T) {
	b := decodeLive(`[{"name":"Calling-Station-Id","value":"447700900123"},{"name":"3GPP-IMSI","value":"001010123456789"},
		{"name":"3GPP-IMEISV","value":"4901542032375101"},{"name":"3GPP-IMEISV","value":"3569380356438012"}]`)
	require.Len(t, b.Attaches, 1)
	require.Equal(t, ident.IMEI, b.Attaches[0].Unreadable)
}

func TestEachOfTwoNumbersInOneRecordHearsOfItsPhone(t *testing.T) {
	for _, pair := range [][2]string{
		{`"msisdn":"+447700900123"`, `"gpsi":"msisdn-447700900124"`},
		{`"a":{"msisdn":"+447700900123"}`, `"b":{"msisdn":"+447700900124"}`},
	} {
		inBothOrders(pair[0], pair[1], `"imei":"356938035643809"`, func(b Batch, record string) {
			var lines []ident.Number
			for _, a := range b.Attaches {
				require.Equal(t, ourPhone, a.Device, record)
				lines = append(lines, a.Number)
			}
			require.ElementsMatch(t, []ident.Number{ourLine, otherLine}, lines, record)
		})
	}
}

func TestARecordWithOneMarkLostOrAddedStillReachesItsLine(t *testing.T) {
	for _, whole := range []string{
		`{"note":"a","msisdn":"+447700900123","imei":"356938035643809"}`,
		`{"imei":"356938035643809","msisdn":447700900123,"cell":7}`,
		`{"rat":"nr","gpsi":"msisdn-447700900123","pei":"imei-356938035643809"}`,
		`{"A":{"type":"x","value":"b"},"Calling-Station-Id":{"type":"string","value":"447700900123"},"3GPP-IMEISV":"3569380356438012"}`,
	} {
		for at, c := range whole {
			if !strings.ContainsRune(`{}":,`, c) {
				continue
			}
			for _, replacement := range []string{"", string(c) + string(c), string(c) + `"`, "'", ";"} {
				record := whole[:at] + replacement + whole[at+1:]
				reached := slices.ContainsFunc(decodeLive(record).Attaches, func(a ident.Attach) bool {
					return a.Number == ourLine && (a.Device == ourPhone || a.Unreadable&ident.IMEI != 0)
				})
				assert.True(t, reached, record)
			}
		}
	}
}

func TestANumberInAWrappedListReachesItsLine(t *testing.T) {
	for _, list := range []string{`["447700900124","447700900123"]`, `["447700900123","bob"]`, `["447700900123","+447700900123"]`} {
		b := decodeLive(`{"Calling-Station-Id":{"type":"string","value":` + list + `},"3GPP-IMEISV":"3569380356438012"}`)
		require.Contains(t, b.Attaches, ident.Attach{Number: ourLine, Device: ourPhone, Time: now, Arrived: now}, list)
	}
}

func TestABrokenRecordThatMayHaveLostItsNewPhoneLeavesAHintThatSaysSo(t *testing.T) {
	for _, record := range []string{
		`{"msisdn":"+447700900123","imei":"490154203237518","newImei":"3569`,
		`{"msisdn":"+447700900123","imei":"490154203237518","pei":"3569`,
		`{"msisdn":"+447700900123","old":{"imei":"490154203237518"},"ne`,
		`{"msisdn":"+447700900123","from":{"imei":"490154203237518"},"to":{"im`,
		`{"msisdn":"\u002B447700900123","imei":"3569`,
		`{"msisdn":["+447700900124","+447700900123"],"imei":"3569`,
	} {
		assert.True(t, slices.ContainsFunc(decodeLive(record).Attaches, func(a ident.Attach) bool {
			return a.Number == ourLine && a.Unreadable&ident.IMEI != 0
		}), record)
	}
}
