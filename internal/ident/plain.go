package ident

import "strings"

// PlainAttach reads the spellings that nearly every record has: bare digits, and a time in UTC as RFC 3339, Unix or
// FreeRADIUS writes it. It reports false for anything else, which the Parse functions may still take.
// device and sim may be empty.
func PlainAttach(number, device, sim, at []byte) (a Attach, ok bool) {
	if a.Number, ok = plainNumber(number); !ok {
		return a, false
	}
	if a.Device, ok = plainDevice(device); !ok && len(device) > 0 {
		return a, false
	}
	if a.SIM, ok = plainSIM(sim); !ok && len(sim) > 0 {
		return a, false
	}
	if a.Device == 0 && len(device) > 0 {
		a.Unreadable |= IMEI
	}
	if a.SIM == 0 && len(sim) > 0 {
		a.Unreadable |= IMSI
	}
	switch {
	case len(at) <= 13:
		a.Time, ok = epochTime(at)
	case at[3] == ' ':
		a.Time, ok = radiusTime(at)
	default:
		a.Time, ok = plainTime(at)
	}
	return a, ok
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

// plainTime takes the years 2000 to 2099, in which every fourth is a leap year.
func plainTime(text []byte) (Millis, bool) {
	const seconds, daysTo2000 = len("2006-01-02T15:04:05Z"), 10957
	if len(text) != seconds && (len(text) != len(millisLayout) || text[19] != '.') || text[len(text)-1] != 'Z' ||
		text[0] != '2' || text[1] != '0' || text[4] != '-' || text[7] != '-' || text[10] != 'T' || text[13] != ':' || text[16] != ':' {
		return 0, false
	}
	year := twoDigits(text[2:])
	month := twoDigits(text[5:])
	day := twoDigits(text[8:])
	hour := twoDigits(text[11:])
	minute := twoDigits(text[14:])
	second := twoDigits(text[17:])
	millis, ok := decimal(text[min(seconds, len(text)-1) : len(text)-1])
	if !ok || year > 99 || month-1 > 11 || hour > 23 || minute > 59 || second > 59 || day-1 >= daysBefore[month]-daysBefore[month-1] {
		return 0, false // 29 February goes the slow way too.
	}
	days := daysTo2000 + year*365 + (year+3)/4 + daysBefore[month-1] + day - 1
	if year%4 == 0 && month > 2 {
		days++
	}
	return Millis((uint64(days)*86400+uint64(hour*3600+minute*60+second))*1000 + millis), true
}

// twoDigits is over 99 if they are not.
func twoDigits(text []byte) uint {
	tens, ones := uint(text[0]-'0'), uint(text[1]-'0')
	if ones > 9 {
		return 100
	}
	return tens*10 + ones
}
