package ingest

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding/unicode"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

const (
	header = "msisdn,imei,imsi,time\n"
	first  = "+447700900123,350000001234560,001010123456789,2026-01-22T03:04:05Z\n"
	second = "+447700900124,012345678901237,001010123456780,2026-01-23T00:00:00Z\n"
	clean  = header + first + second
)

var cleanAttaches = []ident.Attach{
	{Number: 447700900123, Device: 35000000123456, SIM: 1001010123456789, Time: 1769051045000, Origin: ident.Dated},
	{Number: 447700900124, Device: 1234567890123, SIM: 1001010123456780, Time: 1769126400000, Origin: ident.Dated},
}

func read(r *FileReader, content string) (attaches []ident.Attach, rejected []string, err error) {
	r.Write = func(some []ident.Attach) error { attaches = append(attaches, some...); return nil }
	r.Reject = func(row *sheet.Row, reason string) { rejected = append(rejected, fmt.Sprint(row.Line, ": ", reason)) }
	err = r.Read(strings.NewReader(content))
	return attaches, rejected, err
}

func inUTC() *FileReader {
	r := &FileReader{}
	r.Dialect.Times.Zone = time.UTC
	return r
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.String()
}

func workbook(t *testing.T, fill func(book *excelize.File) []error) string {
	book := excelize.NewFile()
	require.NoError(t, errors.Join(fill(book)...))
	out, err := book.WriteToBuffer()
	require.NoError(t, err)
	return out.String()
}

func TestAFileAsPeopleSaveItReadsAsACleanOne(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(clean, ",", "\t"))
	require.NoError(t, err)
	for name, content := range map[string]string{
		"clean":              clean,
		"gzipped with a BOM": gzipped("\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n")),
		"UTF-16 with tabs":   utf16,
		"classic Mac":        strings.ReplaceAll(clean, "\n", "\r"),
		"sep= and pipes":     "sep=|\n" + strings.ReplaceAll(clean, ",", " | "),
		"titles and blanks":  "Export of MSISDN, January\n\n;;;\n" + strings.ReplaceAll(header+"\n"+first+",,,\n"+header+second, ",", ";"),
		"a legacy code page": "Phone Number;IMEI (15 digits);SUPI;Date;Time;Caf\xe9\n+44\xa07700\xa0900123;'350000001234560;=\"001010123456789\";22.01.2026;03:04:05;\"a;\n\"\"b\"\"\"\n447700900124.0;\"=\"\"012345678901237\"\"\";'001010123456780;23/01/2026;;\n",
		"a JSON array":       `[{"msisdn":"+447700900123","imei":350000001234560,"imsi":"001010123456789","time":1769051045},` + "\n" + `{"msisdn":"+447700900124","imei":"012345678901237","imsi":"001010123456780","time":"2026-01-23"}]`,
		"xlsx on two sheets": workbook(t, func(b *excelize.File) []error {
			_, err := b.NewSheet("More")
			titles := &[]string{"MSISDN", "IMEI", "IMSI", "Time"}
			return []error{
				err, b.SetCellStr("Sheet1", "A1", "A title"), b.SetSheetRow("Sheet1", "A3", titles), b.SetCellInt("Sheet1", "A4", 447700900123),
				b.SetCellInt("Sheet1", "B4", 350000001234560), b.SetCellStr("Sheet1", "C4", "001010123456789"), b.SetCellValue("Sheet1", "D4", cleanAttaches[0].Time.Time()),
				b.SetSheetRow("More", "A1", titles), b.SetSheetRow("More", "A2", &[]string{"+447700900124", "012345678901237", "001010123456780"}),
				b.SetCellValue("More", "D2", cleanAttaches[1].Time.Time()),
			}
		}),
	} {
		attaches, rejected, err := read(inUTC(), content)
		require.NoError(t, err, name)
		require.Empty(t, rejected, name)
		require.Equal(t, cleanAttaches, attaches, name)
	}
}

func TestABadRowIsNamedAndCostsNoOther(t *testing.T) {
	const who = "+447700900125,"
	for row, cause := range map[string]string{
		who + "12345678901237,,2026-01-22T03:04:05Z":          "--trust-digits",
		who + ",1010123456789,2026-01-22T03:04:05Z":           "imsi has probably lost a leading zero",
		who + "3.5E+14,,2026-01-22T03:04:05Z":                 "scientific notation",
		who + "350000001234560,,02/01/2026 03:04Z":            "--date-order",
		who + "350000001234560,,2026-01-02 03:04":             "--time-zone",
		who + "350000001234560,,":                             "--baseline",
		who + "350000001234560,,2099-01-01T00:00:00Z":         "in the future",
		"#N/A,350000001234560,,1769051045":                    "msisdn is missing",
		who + "350000001234560,,46024.5":                      "before 1990",
		who + `"350000001234560,,2026-01-22T03:04:05Z`:        "not closed",
		who + "350000001234560,,2026-01-22T03:04:05Z,why":     "more values",
		"07700900125,350000001234560,,1769051045":             "--country-code",
		"+44\u00a07700900125\xa0,350000001234560,,1769051045": "--encoding",
		who + strings.Repeat("1", 3<<20):                      "1 MiB",
	} {
		attaches, rejected, err := read(&FileReader{}, header+first+row+"\n"+second)
		require.NoError(t, err)
		require.Equal(t, cleanAttaches, attaches, cause)
		require.Len(t, rejected, 1, cause)
		require.Regexp(t, "^3: .*"+cause, rejected[0])
	}
	_, rejected, _ := read(&FileReader{TrustDigits: true}, clean+who+"12345678901237,,2026-01-22T03:04:05Z")
	require.Empty(t, rejected)
	_, rejected, _ = read(&FileReader{}, "time,msisdn,imsi,imei\n2026-01-22T03:04:05Z,+447700900123,0010101234")
	require.Equal(t, []string{"2: the file ends in the middle of this row"}, rejected)
}

func TestColumnsThatASpreadsheetHasSpoiledAreNotMisread(t *testing.T) {
	r := &FileReader{Baseline: true, Dialect: Dialect{CountryCode: "44"}}
	for rows, cause := range map[string]string{
		"7700900123,350000001234560\n": "msisdn has probably lost a leading zero", strings.Repeat("447700900123,351235000000000\n", 3): "imei was probably rounded",
	} {
		attaches, rejected, err := read(r, "msisdn,imei\n"+rows)
		require.NoError(t, err)
		require.Empty(t, attaches)
		require.Contains(t, rejected[0], cause)
	}
}

func TestAFileThatCannotBeReadSaysWhy(t *testing.T) {
	long := gzipped(header + strings.Repeat(first, 5000))
	for content, cause := range map[string]string{
		"": "empty", "a,b\n1,2\n": "no header", "msisdn,imei\n+447700900123,350000001234560\n": "--baseline",
		"msisdn,time\n+447700900123,1\n": "no imei column", "msisdn,phone,imei\n": "--field msisdn=COLUMN",
		"\xd0\xcf\x11\xe0": ".xlsx", "PK\x03\x04": "xlsx", clean + "msisdn,imsi,imei,time\n" + first: "line 4: a second header", long[:len(long)-20]: "unexpected EOF",
	} {
		_, _, err := read(&FileReader{}, content)
		require.ErrorContains(t, err, cause)
	}
}

func FuzzFiles(f *testing.F) {
	for _, seed := range []string{clean, "sep=;\nmsisdn;imei;date\n\"1\"\"\n2\";='3';4", `[{"a":"]"},2`, "{\"a\":\n{\"b\":1}\n", "\xff\xfem\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		attaches, _, _ := read(inUTC(), content)
		_, err := ident.Unpack(nil, ident.Pack(attaches))
		require.NoError(t, err, "what is accepted is a valid attach")
	})
}
