package console

import (
	"net/http"
	"time"
)

// span is the stretch of time that a page's charts show.
type span struct {
	Name          string
	Bars          int
	minutesPerBar int64
}

var (
	lastHour = span{"hour", 60, 1}
	lastDay  = span{"day", 96, 15}
)

func spanOf(r *http.Request) span {
	if r.FormValue("span") == lastDay.Name {
		return lastDay
	}
	return lastHour
}

// charts is a page's charts, which share a span.
type charts struct {
	span
	// From is the time of the first bar, and Began is set if the node started later than that.
	From, Began string
	All         []chart
}

// chart shows a count over time, and under it a count of what went wrong. Each has its own scale, so that a few failures
// show beside millions of successes.
type chart struct {
	Title string
	Plots []plot
}

type plot struct {
	// Class names the series for the style sheet.
	Class, Unit string
	Total       uint64
	// Peak is the highest bar, as a count for each minute.
	Peak float64
	Bars []bar
}

// bar is drawn in a box that is 100 high, and as wide as the span has bars.
type bar struct {
	X, Y, Height int
	Count        uint64
	At           string
}

// labels has each series' class and unit.
var labels = [seriesCount][2]string{
	attaches:       {"attaches", "attaches"},
	rejects:        {"rejects wrong", "rejected"},
	swaps:          {"swaps", "swaps"},
	requests:       {"requests", "requests"},
	requestErrors:  {"errors wrong", "errors"},
	deliveries:     {"deliveries", "delivered"},
	failedAttempts: {"failures wrong", "failed"},
}

// layout says what one chart shows.
type layout struct {
	title  string
	series []series
}

var (
	clientCharts = []layout{{"Requests", []series{requests, requestErrors}}, {"Events", []series{deliveries, failedAttempts}}}
	nodeCharts   = append([]layout{{"Records", []series{attaches, rejects}}, {"Swaps", []series{swaps}}}, clientCharts...)
)

func clockOf(minute int64) string { return time.Unix(60*minute, 0).UTC().Format("15:04") }

// draw returns the charts of a history. The last bar has the present moment in it.
func (a *activity) draw(h history, over span, now time.Time, layouts []layout) charts {
	first := (minuteOf(now)/over.minutesPerBar + 1 - int64(over.Bars)) * over.minutesPerBar
	drawn := charts{span: over, From: clockOf(first)}
	if minuteOf(a.began) > first {
		drawn.Began = clockOf(minuteOf(a.began))
	}
	sums := make([]counts, over.Bars)
	for i := range sums {
		from := first + int64(i)*over.minutesPerBar
		sums[i] = h.sum(from, from+over.minutesPerBar)
	}
	for _, l := range layouts {
		c := chart{Title: l.title}
		for _, s := range l.series {
			c.Plots = append(c.Plots, plotOf(sums, s, first, over))
		}
		drawn.All = append(drawn.All, c)
	}
	return drawn
}

func plotOf(sums []counts, s series, first int64, over span) plot {
	p := plot{Class: labels[s][0], Unit: labels[s][1]}
	var peak uint64
	for _, sum := range sums {
		p.Total += sum[s]
		peak = max(peak, sum[s])
	}
	p.Peak = float64(peak) / float64(over.minutesPerBar)
	for i, sum := range sums {
		if sum[s] > 0 {
			const leastVisible = 4
			height := max(leastVisible, int(100*sum[s]/peak))
			p.Bars = append(p.Bars, bar{X: i, Y: 100 - height, Height: height, Count: sum[s], At: clockOf(first + int64(i)*over.minutesPerBar)})
		}
	}
	return p
}
