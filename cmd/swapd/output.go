package main

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/term"

	"swapd/internal/ident"
)

// escapeControls escapes what a terminal would act on, so that outside text cannot move the cursor or fake a line.
func escapeControls(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return out.String()
}

// printStderr writes a line for the user on standard error.
func (s *session) printStderr(line string) { _, _ = fmt.Fprintln(s.err, escapeControls(line)) }

// println writes a line of the result.
func (s *session) println(line string) error {
	_, err := fmt.Fprintln(s.out, escapeControls(line))
	return err
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// escapeJSONControls escapes the characters that JSON allows and a terminal acts on.
func escapeJSONControls(data []byte) string {
	var out strings.Builder
	for _, r := range string(data) {
		if r == '\n' || r > 0xffff || unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			fmt.Fprintf(&out, `\u%04x`, r)
		}
	}
	return out.String()
}

func printJSON[V any](s *session, value V) error {
	data, err := json.Marshal(value, jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true), json.Deterministic(true))
	if err == nil {
		_, err = fmt.Fprintln(s.out, escapeJSONControls(data))
	}
	return err
}

// format is the flag of each command that prints a table.
type format struct {
	JSON bool `help:"Print JSON, for scripts."`
}

// table aligns rows. Its first is the header.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

// print says ifEmpty in place of a header without rows.
func (t table) print(s *session, ifEmpty string) error {
	if len(t) == 1 {
		return s.println(ifEmpty)
	}
	w := tabwriter.NewWriter(s.out, 0, 0, 2, ' ', 0)
	for _, row := range t {
		for i := range row {
			row[i] = escapeControls(row[i])
		}
		_, _ = fmt.Fprintln(w, strings.Join(row, "\t")) // Flush reports it.
	}
	return w.Flush()
}

func formatInt[N int | int32 | int64 | uint64](n N) string { return fmt.Sprint(n) }

func formatTime(at ident.Millis) string {
	if at == 0 {
		return "-"
	}
	return at.Time().Format(time.RFC3339)
}
