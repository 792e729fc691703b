// Package datetime reads times and dates as feeds and people write them, and refuses to guess.
package datetime

import (
	"cmp"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // One binary, wherever it runs.
)

// Order says which comes first in a date such as 02/01/2026.
type Order string

// The orders. With none, only a date that reads one way is accepted.
const (
	DayFirst   Order = "dmy"
	MonthFirst Order = "mdy"
)

// Parser holds the settings that decide what an ambiguous spelling means.
type Parser struct {
	Zone  *time.Location // For times without one. Nil refuses them.
	Order Order
}

var (
	errNoZone   = errors.New("has no time zone: set --time-zone")
	errZoneName = errors.New("ends in a zone name that can mean several zones: set --time-zone to the one that uses it")
	errOrder    = errors.New("can be read day first or month first: set --date-order dmy or mdy")
	errYear     = errors.New("has a two-digit year: write all four digits")
	errSpelling = errors.New("is not a date and time that swapd knows: use RFC 3339, such as 2026-01-02T03:04:05Z")
)

var (
	unixPattern = regexp.MustCompile(`^(\d{1,19})(?:\.(\d+))?$`)
	// cdrPattern matches the hex of a TimeStamp in 3GPP TS 32.298: local time, the sign in ASCII, and the offset.
	cdrPattern     = regexp.MustCompile(`^(?:0x)?(\d{12})2([BbDd])(\d{4})$`)
	compactPattern = regexp.MustCompile(`^((?:19|20)\d\d)(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(?:(\d\d)(\.\d+|\d{3})?)?(Z|[+-][\d:]+)?)?$`)
	clockPattern   = regexp.MustCompile(
		`^(.+?)(?:[T_:]|,? |,? AT )(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?: ?([AP])\.?M\.?)? ?(.*)$`)
	offsetPattern  = regexp.MustCompile(`^(?:UTC|GMT)?([+-])(\d{1,2}):?(\d\d)?(?: ?[A-Z]+|\[.*\])?$`)
	weekdayPattern = regexp.MustCompile(`^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? `)
	fieldPattern   = regexp.MustCompile(`^(\d{1,4}|[A-Z]{3,9})(?:ST|ND|RD|TH)?([-/. ]) ?(\d{1,2}|[A-Z]{3,9})(?:ST|ND|RD|TH)?[-/.,]? ?(\d{1,4})\.?$`)
)

// Time reads a moment. A date alone is its first moment in the parser's zone.
func (r Parser) Time(text string) (time.Time, error) {
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return t, nil
	}
	if m := cdrPattern.FindStringSubmatch(text); m != nil {
		return time.Parse("060102150405-0700", m[1]+map[string]string{"B": "+", "D": "-"}[strings.ToUpper(m[2])]+m[3])
	}
	if m := unixPattern.FindStringSubmatch(text); m != nil && !compactPattern.MatchString(text) {
		return unix(m[1], m[2])
	}
	wall, zone, err := r.wallClock(text)
	if err != nil {
		return time.Time{}, err
	}
	return r.inZone(wall, zone)
}

// Date reads a calendar day, as midnight UTC. A time of day after it is ignored.
func (r Parser) Date(text string) (time.Time, error) {
	wall, _, err := r.wallClock(text)
	return wall.Truncate(24 * time.Hour), err
}

// fromEpochCount tells seconds, milliseconds, microseconds and nanoseconds apart by their size.
func fromEpochCount(count int64) time.Time {
	switch {
	case count < 1e11:
		return time.Unix(count, 0)
	case count < 1e14:
		return time.UnixMilli(count)
	case count < 1e17:
		return time.UnixMicro(count)
	}
	return time.Unix(0, count)
}

func unix(whole, fraction string) (time.Time, error) {
	count, err := strconv.ParseInt(whole, 10, 64)
	if err != nil {
		return time.Time{}, errSpelling
	}
	if count < 1e11 {
		return time.Unix(count, int64(nanos(fraction))), nil
	}
	return fromEpochCount(count), nil
}

// wallClock reads what a clock on the wall showed, as if in UTC, and returns the zone as written.
func (r Parser) wallClock(text string) (wallClock time.Time, zone string, err error) {
	text = weekdayPattern.ReplaceAllString(strings.ToUpper(strings.Join(strings.Fields(text), " ")), "")
	if m := compactPattern.FindStringSubmatch(text); m != nil {
		text = m[1] + "-" + m[2] + "-" + m[3]
		if m[4] != "" {
			text += " " + m[4] + ":" + m[5] + ":" + cmp.Or(m[6], "00") + "." + cmp.Or(strings.TrimPrefix(m[7], "."), "0") + m[8]
		}
	}
	m := clockPattern.FindStringSubmatch(text)
	if m == nil {
		wallClock, err = r.day(text)
		return wallClock, "", err
	}
	hour := number(m[2])
	minute := number(m[3])
	second := number(m[4])
	if hour > 23 || minute > 59 || second > 60 || m[6] != "" && (hour < 1 || hour > 12) {
		return wallClock, "", errSpelling
	}
	if m[6] != "" {
		hour %= 12
	}
	if m[6] == "P" {
		hour += 12
	}
	wallClock, err = r.day(m[1])
	return wallClock.Add(time.Duration((hour*60+minute)*60+second)*time.Second + time.Duration(nanos(m[5]))), m[7], err
}

func (r Parser) day(text string) (time.Time, error) {
	m := fieldPattern.FindStringSubmatch(text)
	if m == nil {
		return time.Time{}, errSpelling
	}
	day := m[1]
	month := m[3]
	year := m[4]
	switch a, b := number(m[1]), number(m[3]); {
	case a > 0 && len(m[1]) == 4:
		year, day = m[1], m[4]
	case len(year) != 4:
		return time.Time{}, errYear
	case monthNamed(m[3]) > 0:
	case monthNamed(m[1]) > 0, r.Order == MonthFirst, r.Order == "" && b > 12:
		day, month = month, day
	case r.Order == "" && a <= 12 && a != b && m[2] != ".": // No country writes the month first with dots.
		return time.Time{}, errOrder
	}
	want := time.Month(max(number(month), monthNamed(month)))
	t := time.Date(number(year), want, number(day), 0, 0, 0, 0, time.UTC)
	if t.Month() != want || t.Day() != number(day) {
		return time.Time{}, errSpelling
	}
	return t, nil
}

func (r Parser) inZone(wall time.Time, zone string) (time.Time, error) {
	if zone == "Z" || zone == "UTC" || zone == "GMT" {
		return wall, nil
	}
	if m := offsetPattern.FindStringSubmatch(zone); m != nil && number(m[2]) <= 14 && number(m[3]) < 60 {
		offset := time.Duration(number(m[2])*60+number(m[3])) * time.Minute
		if m[1] == "-" {
			offset = -offset
		}
		return wall.Add(-offset), nil
	}
	switch {
	case strings.ContainsFunc(zone, func(r rune) bool { return r < 'A' || r > 'Z' }):
		return time.Time{}, errSpelling
	case r.Zone == nil && zone == "":
		return time.Time{}, errNoZone
	case r.Zone == nil:
		return time.Time{}, errZoneName
	}
	const layout = "2006-01-02 15:04:05.999999999"
	if zone == "" {
		return time.ParseInLocation(layout, wall.Format(layout), r.Zone)
	}
	// Go makes up a zone for a name that it does not find.
	t, err := time.ParseInLocation(layout+" MST", wall.Format(layout)+" "+zone, r.Zone)
	if err != nil || t.Location() != r.Zone {
		return time.Time{}, errZoneName
	}
	return t, nil
}

func monthNamed(name string) int {
	for month := time.January; month <= time.December; month++ {
		if len(name) >= 3 && strings.HasPrefix(strings.ToUpper(month.String()), name) {
			return int(month)
		}
	}
	return 0
}

// number is 0 for what is not one.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func nanos(fraction string) int { return number((fraction + "000000000")[:9]) }
