package datetime

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSpellingsOfOneMomentAgree(t *testing.T) {
	madrid, err := time.LoadLocation("Europe/Madrid")
	require.NoError(t, err)
	want := time.Date(2026, 1, 22, 13, 4, 5, 0, time.UTC)
	for _, text := range []string{
		"2026-01-22T13:04:05Z", "2026-01-22t13:04:05z", "2026-01-22 15:04:05+02", "2026-01-22T08:04:05.000-0500",
		"2026-01-22 13:04:05 +0000 UTC", "2026/1/22 14:04:05", "22/01/2026 14:04:05", "1/22/2026 2:04:05 PM", "22.01.2026, 14:04:05",
		"Jan 22 2026 13:04:05 UTC", "Jan 22 2026 14:04:05 CET", "Thu, 22 Jan 2026 13:04:05 GMT", "22-JAN-2026 14:04:05",
		"January 22nd, 2026 at 2:04:05 p.m.", "20260122140405", "20260122140405000", "20260122T130405Z", "2026-01-22 18:34:05 GMT+5:30",
		"1769087045", "1769087045.0", "1769087045000", "1769087045000000", "1769087045000000000",
	} {
		got, err := Parser{Zone: madrid}.Time(text)
		require.NoError(t, err, text)
		require.True(t, got.Equal(want), "%s was read as %v", text, got)
	}
}

func TestWhatIsAmbiguousNamesTheFlagThatSettlesIt(t *testing.T) {
	for text, hint := range map[string]string{
		"2026-01-02 03:04:05": "--time-zone", "2026-01-02": "--time-zone", "Jan 2 2026 03:04:05 IST": "--time-zone",
		"02/01/2026 03:04 UTC": "--date-order", "22/01/26 03:04 UTC": "four digits",
		"2026-02-30T03:04:05Z": "RFC 3339", "2026-01-02 25:00 UTC": "RFC 3339", "yesterday": "RFC 3339",
	} {
		_, err := Parser{}.Time(text)
		require.ErrorContains(t, err, hint, text)
	}
	_, err := Parser{Zone: time.UTC}.Time("Jan 2 2026 03:04:05 CET")
	require.ErrorIs(t, err, errZoneName)

	for order, want := range map[Order]time.Month{DayFirst: time.January, MonthFirst: time.February} {
		got, err := Parser{Order: order}.Date("02/01/2026")
		require.NoError(t, err)
		require.Equal(t, want, got.Month())
	}
}

func FuzzTime(f *testing.F) {
	for _, seed := range []string{"1/22/2026 2:04:05 PM", "20260122T130405Z", "1769087045.5", "Jan  2 2026 03:04:05 UTC"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := Parser{Zone: time.UTC}.Time(text)
		if err != nil || got.UTC().Year() > 9999 || got.UTC().Year() < 0 {
			return
		}
		again, err := Parser{}.Time(got.UTC().Format(time.RFC3339Nano))
		require.NoError(t, err)
		require.True(t, got.Equal(again))
	})
}
