package decode

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestALearnedShapeChangesNoResultForAnyByteAtAnyPlace(t *testing.T) {
	t.Run("at first", func(t *testing.T) { tryEveryByte(t, 0) })
	t.Run("with ignored values as fixed text", func(t *testing.T) { tryEveryByte(t, constantsAfter) })
}

// tryEveryByte starts from a decoder that has tried so many records.
func tryEveryByte(t *testing.T, tried int) {
	const example = `{"msisdn":"+447700900123","cell":7,"imei":"350000001234560","a-key-of-over-two-words":"x","time":"2026-01-02T03:04:05Z"}`
	arrival := Arrival{Received: now, Fallback: now}
	learned := Decoder{shapes: shapes{records: tried}}
	learned.Decode(&Batch{}, []byte(example), arrival)
	template := learned.shapes
	var records []string
	for at := range len(example) {
		records = append(records, example[:at], example[:at]+example[at+1:])
		for _, c := range []byte("\x00\n !\"#,0:[\\]a}\xa2\xdc") {
			records = append(records, example[:at]+string([]byte{c})+example[at+1:], example[:at]+string([]byte{c})+example[at:])
		}
	}
	matched := 0
	for _, record := range records {
		if !template.match(&rawAttach{}, []byte(record)) {
			continue
		}
		matched++
		var got Batch
		learned.Decode(&got, []byte(record), arrival)
		require.Equal(t, decodeAs(t, "attach", record), got, record)
	}
	require.Greater(t, matched, 1000)
}

func TestManyLearnedShapesChangeNoResult(t *testing.T) {
	members := []string{
		`"msisdn":"+447700900123"`, `"msisdn":447700900123`, `"imei":"350000001234560"`, `"imei":""`, `"imsi":"001010123456789"`,
		`"imsi":null`, `"time":"2026-01-02T03:04:05Z"`, `"cell":7`, `"cell":"7"`, `"handset_imei":"350000001234578"`, `"":1`,
		`"time":1767323045`, `"time":"1767323045123"`, `"roaming":true`, `"imei":false`, `"handset_imei":"x"`, `"handset_imei":null`,
		`"imsi":{"type":"string","value":"001010123456789"}`, `"imei":{"type":"string","value":""}`, `"imei":{"type":"x","value":null}`,
		`"ue":{"type":"x","value":1,"imei":"350000001234586"}`, `"sim_imsi_no":{"type":"integer","value":214070123456789}`,
		`"Acct-Status-Type":{"type":"integer","value":"Stop"}`, `"Acct-Status-Type":1`,
	}
	random, arrival := rand.New(rand.NewPCG(1, 1)), Arrival{Received: now, Fallback: now}
	matched := 0
	for round := range 200 {
		format := []string{"attach", "radius"}[round%2]
		dialect, err := Dialect{}.WithFormat(format)
		require.NoError(t, err)
		learned := Decoder{Dialect: dialect, shapes: shapes{records: []int{0, constantsAfter - 50, constantsAfter}[round%3]}}
		var records []string
		for range 1 + random.IntN(80) {
			chosen := []string{members[random.IntN(2)]}
			for range random.IntN(5) {
				chosen = slices.Insert(chosen, random.IntN(len(chosen)+1), members[random.IntN(len(members))])
			}
			records = append(records, "{"+strings.Join(chosen, ",")+"}")
		}
		for _, record := range slices.Concat(records, records) {
			if learned.shapes.match(&rawAttach{}, []byte(record)) {
				matched++
			}
			var got Batch
			learned.Decode(&got, []byte(record), arrival)
			require.Equal(t, decodeAs(t, format, record), got, record)
		}
	}
	require.Greater(t, matched, 1000)
}

func TestWhatFollowsARecordInMemoryIsNoPartOfIt(t *testing.T) {
	const whole = `{"msisdn":"+447700900123","tac":7,"imei":"350000001234560","rat":"nr","time":1767323045}`
	var learned shapes
	learned.learn([]byte(whole))
	for _, after := range []string{"", `"`, "0", "}", whole} {
		memory := []byte(whole + strings.Repeat(after, headSize))
		require.True(t, learned.match(&rawAttach{}, memory[:len(whole)]), "before %q", after)
		for length := range len(whole) {
			require.False(t, learned.match(&rawAttach{}, memory[:length]), "%s before %q", whole[:length], after)
		}
		require.Equal(t, whole+strings.Repeat(after, headSize), string(memory))
	}
}

func TestAnIgnoredValueThatHasBeenConstantMayChange(t *testing.T) {
	record := func(rat string) string {
		return fmt.Sprintf(`{"msisdn":"+447700900123","rat":%s,"imei":"350000001234560","time":1767323045}`, rat)
	}
	arrival := Arrival{Received: now, Fallback: now}
	for _, rat := range []string{`"eutran"`, `""`, `"nr2"`, `6`, `null`, `"n\u0072"`, `{"imsi":"001010123456789"}`, `"nr","imsi":"001010123456789"`, `"nr`} {
		learned := Decoder{shapes: shapes{records: constantsAfter}}
		for _, text := range []string{record(`"nr"`), record(`"nr"`), record(rat), record(rat), record(`"nr"`)} {
			var got Batch
			learned.Decode(&got, []byte(text), arrival)
			require.Equal(t, decodeAs(t, "attach", text), got, text)
		}
	}
}

func TestOneTemplateServesAllValuesOfAnIgnoredKey(t *testing.T) {
	record := func(cell int) []byte {
		return fmt.Appendf(nil, `{"msisdn":"+447700900123","cell":"%d","imei":"350000001234560"}`, cell)
	}
	learned := shapes{records: constantsAfter}
	learned.learn(record(1))
	require.False(t, learned.match(&rawAttach{}, record(2)), "the first value is fixed text")
	learned.learn(record(2))
	for cell := range 20 {
		require.True(t, learned.match(&rawAttach{}, record(cell)))
	}
	require.Equal(t, 1, learned.count)
}

func TestTemplatesReturnAtOnceAfterAConstantHasChanged(t *testing.T) {
	const keys, layouts, each = 20, 20, 2000
	var learned shapes
	missed := 0
	for i := range keys * each {
		record := fmt.Appendf(nil, `{"msisdn":"+447700900123","layout%d":true`, i%layouts)
		for key := range keys {
			record = fmt.Appendf(record, `,"key%d":"%t"`, key, key < i/each)
		}
		if record = append(record, '}'); !learned.match(&rawAttach{}, record) {
			learned.learn(record)
			missed++
		}
	}
	require.LessOrEqual(t, missed, (keys+1)*layouts)
}

func TestMatchingARecordWithoutSlackAllocatesNothing(t *testing.T) {
	record := slices.Clip([]byte(`{"msisdn":"+447700900123","imei":"350000001234560"}`))
	var learned shapes
	learned.learn(record)
	var raw rawAttach
	require.Zero(t, testing.AllocsPerRun(10, func() { learned.match(&raw, record) }))
	require.Equal(t, "350000001234560", string(raw.text[imei]))
}

func TestAConstantUnderAKeyThatResemblesAFieldHidesNoStray(t *testing.T) {
	record := func(value string) string {
		return fmt.Sprintf(`{"msisdn":"+447700900123","imsi":"001010123456789","handset_imei":"%s","time":1767323045}`, value)
	}
	for _, values := range [][]string{{"none", "none", "350000001234578", "none"}, {"350000001234578", "350000001234578", "none", "350000001234578"}} {
		learned := Decoder{shapes: shapes{records: constantsAfter}}
		for _, value := range slices.Concat(values, values) {
			var got Batch
			learned.Decode(&got, []byte(record(value)), Arrival{Received: now, Fallback: now})
			require.Equal(t, decodeAs(t, "attach", record(value)), got, values)
		}
	}
}
