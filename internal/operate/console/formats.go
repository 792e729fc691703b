package console

import (
	"html/template"
	"math"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"swapd/internal/ident"
)

// formats are how the pages write values.
var formats = template.FuncMap{
	"count":    humanize.Comma,
	"total":    func(n uint64) string { return humanize.Comma(int64(n)) },
	"number":   func(n int) string { return humanize.Comma(int64(n)) },
	"rate":     func(rate float64) string { return humanize.Commaf(math.Round(rate*10) / 10) },
	"bytes":    func(n int64) string { return humanize.Bytes(uint64(n)) },
	"clock":    func(at ident.Millis) string { return at.Time().Format(time.DateTime) },
	"ago":      func(at ident.Millis) string { return humanize.Time(at.Time()) },
	"duration": formatDuration,
	"millis":   func(n int64) string { return formatDuration(time.Duration(n) * time.Millisecond) },
	"sentence": asSentence,
	// event shortens org.camaraproject.sim-swap-subscriptions.v0.swapped to "sim-swap swapped".
	"event": strings.NewReplacer("org.camaraproject.", "", "-subscriptions.v0.", " ", "swapd.sponsored-data.v1.", "").Replace,
	"short": func(id string) string { return id[max(0, len(id)-12):] },
}

func formatDuration(d time.Duration) string {
	if d < time.Second {
		return d.Round(time.Millisecond).String()
	}
	var start time.Time
	return strings.TrimSpace(humanize.RelTime(start, start.Add(d), "", ""))
}

// asSentence makes one of an error's text.
func asSentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + text[size:] + "."
}
