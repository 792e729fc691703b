package console

import (
	"html/template"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"swapd/internal/ident"
)

// formats are how the pages write values.
var formats = template.FuncMap{
	"count":  humanize.Comma,
	"total":  func(n uint64) string { return humanize.Comma(int64(n)) },
	"number": func(n int) string { return humanize.Comma(int64(n)) },
	"rate":   func(perSecond float64) string { return humanize.CommafWithDigits(perSecond, 1) },
	"bytes":  func(n int64) string { return humanize.Bytes(uint64(n)) },
	"clock":  func(at ident.Millis) string { return at.Time().Format(time.DateTime) },
	"ago":    func(at ident.Millis) string { return humanize.Time(at.Time()) },
	// event shortens org.camaraproject.sim-swap-subscriptions.v0.swapped to "sim-swap swapped".
	"event": strings.NewReplacer("org.camaraproject.", "", "-subscriptions.v0.", " ", "swapd.sponsored-data.v1.", "").Replace,
	"short": func(id string) string { return id[max(0, len(id)-12):] },
}
