package decode

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"time"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

const (
	// maxAhead is how far a probe's clock may run ahead.
	maxAhead = 5 * time.Minute
	// earliest is the start of 1990, before any GSM network. An earlier time is a clock that was never set.
	earliest = ident.Millis(631152000000)
	// maxValue is far above any spelling of an identifier or a time.
	maxValue = 128
)

// rawAttach is a record's values as written.
type rawAttach struct {
	text [fieldCount][]byte
	// numeric says that the value was stored as a number, which cannot have leading zeros.
	numeric [fieldCount]bool
}

// Arrival says when a record reached swapd.
type Arrival struct {
	// Received is the latest moment at which the attach can have happened.
	Received ident.Millis
	// Fallback replaces a time that is missing or cannot be right. If it is zero, such a record is rejected.
	Fallback ident.Millis
}

// KafkaArrival returns the arrival of a Kafka record that was fetched at now.
//
// The record's timestamp is a better fallback than now, because it is the same on every node and in every
// replay. It limits the attach's time only if the broker set it: a producer's clock may be as wrong as the
// probe's.
func KafkaArrival(timestamp ident.Millis, setByBroker bool, now ident.Millis) Arrival {
	switch {
	case timestamp < earliest || timestamp > now.Add(maxAhead):
		return Arrival{Received: now, Fallback: now}
	case setByBroker:
		return Arrival{Received: timestamp, Fallback: timestamp}
	}
	return Arrival{Received: now, Fallback: timestamp}
}

// add normalises a record into the batch.
func (b *Batch) add(d *Dialect, raw *rawAttach, arrival Arrival) {
	a, plain := ident.PlainAttach(raw.text[msisdn], raw.text[imei], raw.text[imsi], raw.text[timestamp])
	if !plain || raw.numeric != [fieldCount]bool{} || d.tbcd != [fieldCount]bool{} {
		a = ident.Attach{}
		for f := range fieldCount {
			if err := d.parse(&a, f, raw); err != nil {
				b.Problems = append(b.Problems, badField(f, err.Error()))
				return
			}
		}
	}
	switch {
	case a.Number == 0:
		b.Problems = append(b.Problems, badField(msisdn, "msisdn is missing"))
		return
	case a.Device == 0 && a.SIM == 0:
		b.Problems = append(b.Problems, &Problem{CauseNoIdentifier, "the record has no imsi, and no imei or only a placeholder"})
		return
	case a.Time >= earliest && a.Time <= arrival.Received.Add(maxAhead):
	case arrival.Fallback == 0:
		b.Problems = append(b.Problems, badField(timestamp, explainBadTime(a.Time)))
		return
	default: // A wrong clock must neither hide a swap nor date one in the future.
		if a.Time != 0 {
			b.Retimed++
		}
		a.Time = arrival.Fallback
	}
	b.Attaches = append(b.Attaches, a)
}

// explainBadTime says why a file's row is rejected for its time. Such a row cannot be dated at its arrival: that
// would turn old history into a swap, and into another one at each import.
func explainBadTime(at ident.Millis) string {
	switch {
	case at == 0:
		return "time is missing: add one, or import with --baseline if it is unknown when the associations began"
	case at < earliest:
		return "time is before 1990: if it is a spreadsheet's count of days, format the column as a date"
	}
	return "time is in the future: check --time-zone and --date-order"
}

func (d *Dialect) parse(a *ident.Attach, f field, raw *rawAttach) (err error) {
	text := raw.text[f]
	switch {
	case len(text) == 0:
		return nil
	case len(text) > maxValue:
		return errors.New(fieldNames[f] + " is longer than 128 bytes")
	case f == timestamp:
		a.Time, err = d.parseTime(text)
		return err
	case d.tbcd[f]:
		text, err = fromTBCD(text)
	default:
		text, err = sheet.WholeNumber(text)
	}
	if err != nil {
		return errors.New(fieldNames[f] + " " + err.Error())
	}
	if raw.numeric[f] && lostZero(f, text) {
		return errors.New(fieldNames[f] + " was stored as a number and has lost a leading zero: write it as text")
	}
	switch f {
	case msisdn:
		a.Number, err = ident.ParseNumber(text, d.CountryCode)
	case imei:
		a.Device, err = ident.ParseDevice(text)
	default:
		a.SIM, err = ident.ParseSIM(text)
	}
	if err != nil && len(bytes.TrimSpace(text)) == 0 {
		return nil
	}
	return err
}

// lostZero reports whether digits that were stored as a number have lost a leading zero. No IMEI or IMSI starts
// with 1, but some start with 01 or 001.
func lostZero(f field, digits []byte) bool {
	return len(digits) > 0 && digits[0] == '1' && (f == imei && len(digits) < 16 || f == imsi && len(digits) < 15)
}

func (d *Dialect) parseTime(text []byte) (ident.Millis, error) {
	var t time.Time
	err := t.UnmarshalText(text)
	if err != nil {
		spelled := strings.TrimSpace(string(text))
		if spelled == "" {
			return 0, nil
		}
		if t, err = d.Times.Time(spelled); err != nil {
			return 0, errors.New("time " + err.Error())
		}
	}
	return ident.At(t), nil
}

var errTBCD = errors.New("is not TBCD: pairs of hex digits, with F as filler")

// fromTBCD reads the digits of 3GPP TS 29.002: two to an octet, low nibble first, padded with F.
func fromTBCD(text []byte) ([]byte, error) {
	text = bytes.TrimPrefix(bytes.ToLower(text), []byte("0x"))
	text = slices.DeleteFunc(text, func(c byte) bool { return c == ' ' || c == ':' })
	if len(text)%2 != 0 {
		return nil, errTBCD
	}
	for i := 0; i < len(text); i += 2 {
		text[i], text[i+1] = text[i+1], text[i]
	}
	return bytes.TrimRight(text, "f"), nil
}
