//go:build linux

package bench

import (
	"strconv"
	"time"
)

// record is an attach, before it is encoded.
type record struct {
	line  int
	phone int32
	at    int64

	noIMEI, noIMSI, fromWatch, unreadable bool
	// layout is an index into layouts.
	layout int
}

// layouts are the keys that different probes send, in their orders.
var layouts = [][]string{
	{"msisdn", "imei", "imsi", "time"},
	{"time", "imsi", "msisdn", "imei", "rat"},
	{"imsi", "imei", "msisdn", "cell", "tac", "time"},
	{"rat", "time", "msisdn", "imsi", "imei", "cell"},
}

func (r record) encode() (key, value []byte) {
	value = make([]byte, 0, 160)
	separator := byte('{')
	for _, name := range layouts[r.layout] {
		if name == "imei" && r.noIMEI || name == "imsi" && r.noIMSI {
			continue
		}
		value = append(append(append(value, separator, '"'), name...), `":`...)
		value, separator = r.appendValue(value, name), ','
	}
	return strconv.AppendInt([]byte{'+'}, number(r.line), 10), append(value, '}')
}

func (r record) appendValue(value []byte, name string) []byte {
	scattered := int64(uint64(r.line+1) * 0x9e3779b97f4a7c15 >> 25)
	if r.fromWatch {
		scattered, r.phone = scattered+500_000_001, 0
	}
	if name == "tac" {
		return strconv.AppendInt(value, scattered%65_000, 10)
	}
	value = append(value, '"')
	switch {
	case name == "msisdn" && r.unreadable:
		value = append(value, "unknown"...)
	case name == "msisdn":
		value = strconv.AppendInt(append(value, '+'), number(r.line), 10)
	case name == "imei":
		value = strconv.AppendInt(value, (35e12+(scattered+int64(r.phone)*1_000_003)%1e12)*10, 10)
	case name == "imsi":
		value = strconv.AppendInt(value, 21407e10+scattered%1e10, 10)
	case name == "time":
		value = time.UnixMilli(r.at).UTC().AppendFormat(value, "2006-01-02T15:04:05.000Z")
	case name == "cell":
		value = strconv.AppendInt(append(value, "21407-"...), (scattered+r.at)%(1<<28), 16)
	case name == "rat":
		value = append(value, [...]string{"eutran", "nr"}[scattered%2]...)
	}
	return append(value, '"')
}
