package sheet

import (
	"bufio"
	"iter"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// detailStart matches the start of a FreeRADIUS detail file: a date, and then an indented attribute.
var detailStart = regexp.MustCompile(`^[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d \d{4}\s*\n[ \t]+[\w.:-]+ [:+]?= `)

// detailRecords yields each record of a detail file as a JSON object of its attributes.
func detailRecords(in *bufio.Reader) iter.Seq2[*Row, error] {
	return func(yield func(*Row, error) bool) {
		lines := bufio.NewScanner(in)
		lines.Buffer(nil, MaxRow)
		var row Row
		flush := func() bool {
			if len(row.JSON) == 0 {
				return true
			}
			row.JSON[0] = '{'
			row.JSON = append(row.JSON, '}')
			return yield(&row, nil)
		}
		for number := 1; lines.Scan(); number++ {
			line := lines.Text()
			name, value, isAttribute := strings.Cut(line, "= ")
			switch {
			case !isAttribute || line[0] != '\t' && line[0] != ' ':
				if !flush() {
					return
				}
				row = Row{Line: number, JSON: row.JSON[:0]}
			case len(row.JSON) > MaxRow:
				row.Err = ErrTooLarge
			default:
				row.JSON, _ = jsontext.AppendQuote(append(row.JSON, ','), strings.Trim(name, " \t:+"))
				row.JSON, _ = jsontext.AppendQuote(append(row.JSON, ':'), strings.Trim(value, "\" \r"))
			}
		}
		if flush() && lines.Err() != nil {
			yield(nil, lines.Err())
		}
	}
}
