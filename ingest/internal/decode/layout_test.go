package decode

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

var live = ArrivalAt(now)

// pastLearning returns a decoder that has read enough of a source to learn layouts, and has read some examples.
func pastLearning(dialect Dialect, examples ...string) *Decoder {
	d := &Decoder{Dialect: dialect, shapes: shapes{records: layoutsAfter}}
	for _, example := range slices.Concat(examples, examples) { // The first time teaches it the template.
		d.Decode(&Batch{}, []byte(example), live)
	}
	return d
}

// agreesWithParser reports whether a layout takes a record, and fails the test if the parser reads that differently.
func agreesWithParser(t *testing.T, d *Decoder, record []byte) (taken bool) {
	var got, want Batch
	if !d.decodeByLayout(&got, record, live) {
		require.Empty(t, got.Attaches, "%s", record)
		return false
	}
	(&Decoder{Dialect: d.Dialect}).decodeByParser(&want, record, live)
	require.Equal(t, want, got, "%s", record)
	return true
}

func TestALayoutChangesNoResultForAnyByteAtAnyPlace(t *testing.T) {
	for _, example := range []string{
		`{"msisdn":"+447700900123","tac":123456789,"imei":"350000001234560","a-key-of-over-two-words":"a long value","time":"2026-01-02T03:04:05.678Z"}`,
		`{"time":1767323045, "probe":"mme-1", "imsi":"001010123456789", "imei":"", "msisdn":"447700900123", "roaming":false}`,
	} {
		d, taken := pastLearning(Dialect{}, example), 0
		for i := range len(example) * 256 {
			record := []byte(example)
			record[i/256] = byte(i)
			if agreesWithParser(t, d, record) {
				taken++
			}
		}
		require.Greater(t, taken, 1000, example)
	}
}

func TestManyLayoutsChangeNoResult(t *testing.T) {
	numbers := []string{`"+447700900123"`, `"0447700900123"`, `"447700900123"`, `"077009001234"`, `"91447700091032"`, `"44770090012345"`, `447700900123`, `""`}
	members := []string{
		`"imei":"350000001234560"`, `"imei":"000000000000000"`, `"imei":"35000000-123456"`, `"imei":""`, `"imei":350000001234560`,
		`"imsi":"001010123456789"`, `"imsi":"234150123456789"`, `"imsi":"111111111111111"`, `"imsi":101012345678901`, `"imsi":null`,
		`"handset_imei":"350000001234578"`, `"handset_imei":"not known here."`, `"cell":"12345678901"`, `"cell":"1","tac":"1"`,
		`"cell":"\u0031\"abc"`, `"tac":7`, `"tac":-`, `"probe":"mme-1"`, `"probe":"mme\n"`, `"Acct-Status-Type":"Start"`, `"Acct-Status-Type":"Alive"`,
	}
	times := []string{`"2026-01-02T03:04:05.678Z"`, `"2099-01-02T03:04:05.678Z"`, `"2026-01-02 03:04:05.678Z"`, `1767323045`, `"1767323045"`, `0000000001`}
	random, taken := rand.New(rand.NewPCG(1, 1)), 0
	mostlyFirst := func(from []string) string { return from[random.IntN(2)*random.IntN(len(from))] }
	for round := range 60 {
		dialect, err := Dialect{}.WithFormat([]string{"attach", "attach", "radius", "attach+tbcd-imei"}[round%4])
		require.NoError(t, err)
		if round%3 == 0 {
			dialect.CountryCode, dialect.Networks = "44", []ident.SIMPrefix{"00101"}
		}
		var records []string
		for range 200 {
			chosen := []string{`"msisdn":` + mostlyFirst(numbers), `"time":` + mostlyFirst(times)}
			for range 1 + random.IntN(2) {
				chosen = append(chosen, mostlyFirst(members))
			}
			records = append(records, "{"+strings.Join(chosen, ",")+"}")
		}
		d := pastLearning(dialect, records...)
		for _, record := range records {
			if agreesWithParser(t, d, []byte(record)) {
				taken++
			}
		}
	}
	require.Greater(t, taken, 500)
}

func TestALayoutLeavesAnUnusualRecordToTheOtherWays(t *testing.T) {
	const format = `{"msisdn":"%s","imsi":"%s","time":"%s-01-02T03:04:05.678Z"%s}`
	dialect := Dialect{CountryCode: "1", Networks: []ident.SIMPrefix{"00101"}}
	for name, pair := range map[string][2][4]string{
		"a clock that is ahead":  {{"+12025550123", "001010123456789", "2026"}, {"+12025550123", "001010123456789", "2099"}},
		"a national number":      {{"+202555012", "001010123456789", "2026"}, {"2025550123", "001010123456789", "2026"}},
		"a swapped number":       {{"+44770090012345", "001010123456789", "2026"}, {"+91447700091032", "001010123456789", "2026"}},
		"a roamer":               {{"", "001010123456789", "2026"}, {"", "234150123456789", "2026"}},
		"a placeholder":          {{"+12025550123", "001010123456789", "2026"}, {"+12025550123", "000000000000000", "2026"}},
		"an IMEI by another key": {{"+12025550123", "001010123456789", "2026", `,"my_imei":"not known here."`}, {"+12025550123", "001010123456789", "2026", `,"my_imei":"350000001234578"`}},
	} {
		record := func(values [4]string) string { return fmt.Sprintf(format, values[0], values[1], values[2], values[3]) }
		d := pastLearning(dialect, record(pair[0]))
		require.False(t, d.decodeByLayout(&Batch{}, []byte(record(pair[1])), live), name)
	}
}

func TestALayoutReadsNothingThatFollowsARecordInMemory(t *testing.T) {
	const whole = `{"msisdn":"+447700900123","imei":"350000001234560","time":1767323045,"rat":"nr"}`
	d := pastLearning(Dialect{}, whole)
	learned := slices.Concat(d.layouts.rows[:]...)
	for i := range d.layouts.rows {
		d.layouts.rows[i] = learned // As if every size shared its row.
	}
	memory := []byte(strings.Repeat(whole, len(window{})))
	for length := range maxLaidOut {
		require.Equal(t, length == len(whole), agreesWithParser(t, d, memory[:length]), length)
		require.Equal(t, length == len(whole), agreesWithParser(t, d, slices.Clip(memory[:length])), length)
	}
}

func TestRecordsOfEverySizeAreReadRight(t *testing.T) {
	for size := maxLaidOut - 2*headSize; size < maxLaidOut+headSize; size++ {
		const end = `","msisdn":"+447700900123","time":1767323045,"imei":"350000001234560"}`
		record := `{"note":"` + strings.Repeat("x", size-len(`{"note":"`)-len(end)) + end
		require.Equal(t, size < maxLaidOut, agreesWithParser(t, pastLearning(Dialect{}, record), []byte(record)), size)
	}
}

func TestASourceWithEndlessLayoutsKeepsFew(t *testing.T) {
	d := pastLearning(Dialect{})
	const width = 30
	for i := range width * width {
		first, second := strings.Repeat("x", i/width), strings.Repeat("x", i%width)
		record := fmt.Appendf(nil, `{"msisdn":"+447700900123","imei":"350000001234560","time":1767323045,"a":"%s","b":"%s"}`, first, second)
		d.Decode(&Batch{}, record, live)
	}
	longest := slices.MaxFunc(d.layouts.rows[:], func(a, b []layout) int { return len(a) - len(b) })
	require.Len(t, longest, layoutsPerRow)
}
