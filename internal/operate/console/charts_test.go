package console

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestChartsShowEachCountInItsMinuteForADay(t *testing.T) {
	start := time.Date(2026, 1, 2, 3, 0, 30, 0, time.UTC)
	a := newActivity(start)
	var totals counts
	count := func(after time.Duration, more counts) {
		totals.add(more)
		a.node.record(start.Add(after), totals)
	}
	records := func(over span, after time.Duration) (attaches, rejects plot) {
		plots := a.draw(a.ofNode(), over, start.Add(after), nodeCharts).All[0].Plots
		return plots[0], plots[1]
	}
	count(0, counts{attaches: 1_000_000})
	count(10*time.Second, counts{attaches: 1_000_000, rejects: 1})
	count(20*time.Minute, counts{attaches: 1_000_000})

	good, bad := records(lastHour, 59*time.Minute)
	require.Equal(t, []bar{{0, 0, 100, 2_000_000, "03:00"}, {20, 50, 50, 1_000_000, "03:20"}}, good.Bars)
	require.Equal(t, []bar{{0, 0, 100, 1, "03:00"}}, bad.Bars, "one reject shows beside millions")

	good, bad = records(lastHour, time.Hour)
	require.Equal(t, []uint64{1_000_000, 0}, []uint64{good.Total, bad.Total})
	good, _ = records(lastDay, time.Hour)
	require.Equal(t, []bar{{91, 0, 100, 2_000_000, "03:00"}, {92, 50, 50, 1_000_000, "03:15"}}, good.Bars)

	count(24*time.Hour+time.Minute, counts{})
	require.Len(t, a.node.minutes, 1, "what is over a day old is dropped")
}
