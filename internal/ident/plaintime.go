package ident

import (
	"encoding/binary"
	"slices"
	"time"
)

// PlainTime reads a time in UTC as RFC 3339, Unix or FreeRADIUS writes it. It reports false for any other.
func PlainTime(text []byte) (Millis, bool) {
	switch {
	case len(text) <= 13:
		return epochTime(text)
	case text[3] == ' ':
		return radiusTime(text)
	}
	return rfc3339Time(text)
}

// TimeReader is PlainTime for the records of one source. It remembers the last minute, which the next record nearly always
// shares. The zero value is ready for use.
type TimeReader struct {
	minuteText [len("2006-01-02T15:04")]byte
	// minute is when that began, or zero.
	minute Millis
}

// Read returns what PlainTime would.
func (r *TimeReader) Read(text []byte) (Millis, bool) {
	if len(text) != len(millisLayout) || text[3] == ' ' {
		return PlainTime(text)
	}
	minuteText := [len(r.minuteText)]byte(text)
	if minuteText == r.minuteText && r.minute != 0 {
		since, ok := sinceMinute(binary.LittleEndian.Uint64(text[len(minuteText):]))
		return r.minute + since, ok
	}
	at, ok := rfc3339Time(text)
	r.minuteText, r.minute = minuteText, at-at%millisPerMinute
	return at, ok
}

const millisPerMinute = 60_000

// sinceMinute reads the seconds and milliseconds in the last word of a time.
func sinceMinute(word uint64) (Millis, bool) {
	pairs, ok := secondsPattern.pairs(word)
	return Millis(pairs[1])*1000 + Millis(pairs[4])*10 + Millis(pairs[6]/10), ok && pairs[1] < 60
}

// radiusTime takes a date as FreeRADIUS writes it in UTC.
func radiusTime(text []byte) (Millis, bool) {
	if len(text) != len("Jan  2 2006 15:04:05 UTC") || string(text[20:]) != " UTC" {
		return 0, false
	}
	dayAndYear := binary.LittleEndian.Uint64(text[4:])
	if text[4] == ' ' {
		dayAndYear ^= ' ' ^ '0'
	}
	date, dateOK := radiusDatePattern.pairs(dayAndYear)
	clock, clockOK := radiusClockPattern.pairs(binary.LittleEndian.Uint64(text[12:]))
	month := uint(slices.Index(monthNames, [3]byte(text)) + 1)
	start, exists := startOfMinute(uint(date[3]), uint(date[5]), month, uint(date[0]), uint(clock[0]), uint(clock[3]))
	if !dateOK || !clockOK || !exists || clock[6] > 59 {
		return 0, false
	}
	return start + Millis(clock[6])*1000, true
}

var monthNames = func() (names [][3]byte) {
	for month := time.January; month <= time.December; month++ {
		names = append(names, [3]byte([]byte(month.String())))
	}
	return names
}()

// epochTime takes 10 digits of seconds or 13 of milliseconds. No date is written with that many.
func epochTime(text []byte) (Millis, bool) {
	count, ok := decimal(text)
	switch {
	case ok && len(text) == 10:
		return Millis(count * 1000), true
	case ok && len(text) == 13 && text[0] != '0':
		return Millis(count), true
	}
	return 0, false
}

// rfc3339Time reads three words, and the last is padded if the time has no milliseconds.
func rfc3339Time(text []byte) (Millis, bool) {
	le := binary.LittleEndian
	var last uint64
	switch {
	case len(text) == len(millisLayout):
		last = le.Uint64(text[16:])
	case len(text) == len("2006-01-02T15:04:05Z") && text[19] == 'Z':
		last = uint64(le.Uint32(text[16:]))&0xffffff | le.Uint64([]byte("\x00\x00\x00.000Z"))
	default:
		return 0, false
	}
	date, dateOK := datePattern.pairs(le.Uint64(text))
	clock, clockOK := clockPattern.pairs(le.Uint64(text[8:]))
	since, secondsOK := sinceMinute(last)
	start, exists := startOfMinute(uint(date[0]), uint(date[2]), uint(date[5]), uint(clock[0]), uint(clock[3]), uint(clock[6]))
	if !dateOK || !clockOK || !secondsOK || !exists {
		return 0, false
	}
	return start + since, true
}

// daysBefore is the days of a common year before each month, and after the last.
var daysBefore = [...]uint{0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365}

// startOfMinute takes the years 2000 to 2099, in which every fourth is a leap year. It reports false for 29 February.
func startOfMinute(century, year, month, day, hour, minute uint) (Millis, bool) {
	const daysTo2000 = 10957
	if century != 20 || month-1 > 11 || day-1 >= daysBefore[month]-daysBefore[month-1] || hour > 23 || minute > 59 {
		return 0, false
	}
	days := daysTo2000 + year*365 + (year+3)/4 + daysBefore[month-1] + day - 1
	if year%4 == 0 && month > 2 {
		days++
	}
	return Millis(days*24*60+hour*60+minute) * millisPerMinute, true
}

// wordPattern is eight bytes of text, in which each 0 stands for a digit.
type wordPattern struct {
	text uint64
	// slack is what can be added to each byte's difference from the text, and keep it under 16.
	slack uint64
}

var (
	datePattern        = newWordPattern("0000-00-")
	clockPattern       = newWordPattern("00T00:00")
	secondsPattern     = newWordPattern(":00.000Z")
	radiusDatePattern  = newWordPattern("00 0000 ")
	radiusClockPattern = newWordPattern("00:00:00")
)

func newWordPattern(text string) (p wordPattern) {
	for i, c := range []byte(text) {
		slack := uint64(15)
		if c == '0' {
			slack -= 9
		}
		p.text |= uint64(c) << (8 * i)
		p.slack |= slack << (8 * i)
	}
	return p
}

// pairs reports whether a word fits, and returns for each place the number that its digit makes with the next.
func (p wordPattern) pairs(word uint64) (pairs [8]byte, fits bool) {
	digits := word ^ p.text
	binary.LittleEndian.PutUint64(pairs[:], digits*10+digits>>8)
	return pairs, (digits|(digits+p.slack))&0xf0f0f0f0f0f0f0f0 == 0
}
