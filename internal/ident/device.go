package ident

import (
	"bytes"
	"errors"
	"fmt"
)

// Device is the first 14 digits of an IMEI: the part that names one handset. The check digit and the
// software version that may follow do not.
type Device uint64

const deviceDigits = 14

var errDevice = errors.New("imei must have 14, 15 or 16 digits")

// ParseDevice reads an IMEI or IMEISV. A placeholder of 14 equal digits gives the zero Device.
func ParseDevice(text []byte) (Device, error) {
	if d, ok := plainDevice(text); ok {
		return d, nil
	}
	text = cutPrefixFold(cutPrefixFold(bytes.TrimSpace(text), "imei-"), "imeisv-")
	if urn := bytes.Trim(text, `"<>`); len(cutPrefixFold(urn, "urn:gsma:imei:")) < len(urn) { // RFC 7254.
		text, _, _ = bytes.Cut(cutPrefixFold(urn, "urn:gsma:imei:"), []byte(";"))
	}
	var buf [32]byte
	if digits, ok := appendDigits(buf[:0], bytes.TrimRight(text, "fF")); ok {
		if d, ok := plainDevice(digits); ok {
			return d, nil
		}
	}
	return 0, errDevice
}

func plainDevice(text []byte) (Device, bool) {
	if len(text) < deviceDigits || len(text) > deviceDigits+2 {
		return 0, false
	}
	value, ok := decimal(text)
	if !ok {
		return 0, false
	}
	for range len(text) - deviceDigits {
		value /= 10
	}
	if value%11111111111111 == 0 {
		return 0, true
	}
	return Device(value), true
}

func (d Device) String() string {
	if d == 0 {
		return ""
	}
	return fmt.Sprintf("%014d", uint64(d))
}

// MarshalText writes the 14 digits.
func (d Device) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads any spelling.
func (d *Device) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDevice(text)
	return err
}
