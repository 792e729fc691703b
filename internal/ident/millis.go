package ident

import (
	"errors"
	"math"
	"time"
)

// Millis is a moment, in milliseconds since the Unix epoch.
type Millis int64

const millisLayout = "2006-01-02T15:04:05.000Z"

// At rounds t down to the millisecond.
func At(t time.Time) Millis { return Millis(t.UnixMilli()) }

// Now is the current moment.
func Now() Millis { return At(time.Now()) }

// Time returns the moment in UTC.
func (m Millis) Time() time.Time { return time.UnixMilli(int64(m)).UTC() }

// Add returns the moment d later.
func (m Millis) Add(d time.Duration) Millis { return m + Millis(d.Milliseconds()) }

// Sub returns the time from earlier to m, up to the 292 years either way that a Duration can hold.
func (m Millis) Sub(earlier Millis) time.Duration {
	const longest = Millis(math.MaxInt64 / time.Millisecond)
	return time.Duration(min(max(m-earlier, -longest), longest)) * time.Millisecond
}

func (m Millis) String() string {
	text, _ := m.MarshalText()
	return string(text)
}

// MarshalText writes RFC 3339 in UTC, with milliseconds.
func (m Millis) MarshalText() ([]byte, error) {
	return m.AppendText(make([]byte, 0, len(millisLayout)))
}

// AppendText appends what MarshalText returns.
func (m Millis) AppendText(text []byte) ([]byte, error) {
	// Go formats its own RFC 3339 layout several times faster than any other.
	t := m.Time()
	text = t.AppendFormat(text, time.RFC3339)
	millis := t.Nanosecond() / 1e6
	return append(text[:len(text)-1], '.', byte('0'+millis/100), byte('0'+millis/10%10), byte('0'+millis%10), 'Z'), nil
}

// UnmarshalText reads RFC 3339.
func (m *Millis) UnmarshalText(text []byte) error {
	t, err := time.Parse(time.RFC3339, string(text))
	if year := t.UTC().Year(); err == nil && (year < 0 || year > 9999) {
		return errors.New("in UTC its year does not have four digits")
	}
	*m = At(t)
	return err
}
