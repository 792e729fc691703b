package ident

import (
	"encoding/binary"
	"strings"
)

// ReadPlain sets the identifiers and the time of a blank attach from the spellings that nearly every record has: bare digits,
// and a time in UTC as RFC 3339, Unix or FreeRADIUS writes it. It reports false for anything else, which the Parse functions
// may still take. All but the time may be empty.
func (a *Attach) ReadPlain(number, device, sim, at []byte) (ok bool) {
	if len(number) > 0 {
		if a.Number, ok = plainNumber(number); !ok {
			return false
		}
	}
	if len(device) > 0 {
		if a.Device, ok = plainDevice(device); !ok || a.Device == 0 {
			return false
		}
	}
	if len(sim) > 0 {
		if a.SIM, ok = plainSIM(sim); !ok || a.SIM == 0 {
			return false
		}
	}
	switch {
	case len(at) <= 13:
		a.Time, ok = epochTime(at)
	case at[3] == ' ':
		a.Time, ok = radiusTime(at)
	default:
		a.Time, ok = plainTime(at)
	}
	return ok
}

// radiusTime takes a date as FreeRADIUS writes it in UTC.
func radiusTime(text []byte) (Millis, bool) {
	const example, months = "Jan  2 2006 15:04:05 UTC", "JanFebMarAprMayJunJulAugSepOctNovDec"
	if len(text) != len(example) || text[6] != ' ' || text[11] != ' ' || string(text[20:]) != " UTC" {
		return 0, false
	}
	at := strings.Index(months, string(text[:3]))
	month, tens := byte(at/3+1), text[4]
	if tens == ' ' {
		tens = '0'
	}
	rfc3339 := append(make([]byte, 0, len(example)), text[7:11]...)
	rfc3339 = append(rfc3339, '-', '0'+month/10, '0'+month%10, '-', tens, text[5], 'T')
	millis, ok := plainTime(append(append(rfc3339, text[12:20]...), 'Z'))
	return millis, ok && at%3 == 0
}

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

// daysBefore is the days of a common year before each month, and after the last.
var daysBefore = [...]uint{0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365}

// plainTime takes the years 2000 to 2099, in which every fourth is a leap year. It reads three words, and the last is padded
// if the time has no milliseconds.
func plainTime(text []byte) (Millis, bool) {
	const daysTo2000 = 10957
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
	seconds, secondsOK := secondsPattern.pairs(last)
	century, year, month := uint(date[0]), uint(date[2]), uint(date[5])
	day, hour, minute := uint(clock[0]), uint(clock[3]), uint(clock[6])
	second, millis := uint(seconds[1]), uint(seconds[4])*10+uint(seconds[6])/10
	if !dateOK || !clockOK || !secondsOK || century != 20 || month-1 > 11 || hour > 23 || minute > 59 || second > 59 ||
		day-1 >= daysBefore[month]-daysBefore[month-1] {
		return 0, false // 29 February goes the slow way too.
	}
	days := daysTo2000 + year*365 + (year+3)/4 + daysBefore[month-1] + day - 1
	if year%4 == 0 && month > 2 {
		days++
	}
	return Millis((uint64(days)*86400+uint64(hour*3600+minute*60+second))*1000 + uint64(millis)), true
}

// wordPattern is eight bytes of text, in which each 0 stands for a digit.
type wordPattern struct {
	text uint64
	// slack is what can be added to each byte's difference from the text, and keep it under 16.
	slack uint64
}

var datePattern, clockPattern, secondsPattern = newWordPattern("0000-00-"), newWordPattern("00T00:00"), newWordPattern(":00.000Z")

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
