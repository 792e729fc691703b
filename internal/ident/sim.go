package ident

import (
	"bytes"
	"errors"
	"strconv"
)

// SIM is an IMSI, held with a 1 in front of its digits so that leading zeros count.
type SIM uint64

var errSIM = errors.New("imsi must have 6 to 15 digits")

// ParseSIM reads an IMSI. A placeholder, whose digits are all the same, gives the zero SIM.
func ParseSIM(text []byte) (SIM, error) {
	if s, ok := plainSIM(text); ok {
		return s, nil
	}
	var buf [32]byte
	if digits, ok := appendDigits(buf[:0], bytes.TrimLeft(cutPrefixFold(bytes.TrimSpace(text), "imsi"), ":")); ok {
		if s, ok := plainSIM(digits); ok {
			return s, nil
		}
	}
	return 0, errSIM
}

var powersOfTen = [...]uint64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15}

func plainSIM(text []byte) (SIM, bool) {
	if len(text) < 6 || len(text) > 15 {
		return 0, false
	}
	value, ok := decimal(text)
	if ok && text[0] == text[1] && value == uint64(text[0]-'0')*(powersOfTen[len(text)]/9) {
		return 0, true
	}
	return SIM(powersOfTen[len(text)] + value), ok
}

func (s SIM) String() string { return strconv.FormatUint(uint64(s), 10)[1:] }

// MarshalText writes the digits.
func (s SIM) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads any spelling.
func (s *SIM) UnmarshalText(text []byte) (err error) {
	*s, err = ParseSIM(text)
	return err
}

// SIMPrefix is the leading digits of the IMSIs of one network: its MCC and MNC, and perhaps more.
type SIMPrefix string

// UnmarshalText reads a prefix.
func (p *SIMPrefix) UnmarshalText(text []byte) error {
	if _, ok := decimal(text); !ok || len(text) < 3 || len(text) > 15 {
		return errors.New("a prefix is the first 3 to 15 digits of an IMSI, such as 23499")
	}
	*p = SIMPrefix(text)
	return nil
}

// In reports whether the SIM belongs to one of the networks.
func (s SIM) In(networks []SIMPrefix) bool {
	length := len(powersOfTen) - 1
	for length > 0 && uint64(s) < powersOfTen[length] {
		length--
	}
	for _, p := range networks {
		if len(p) > length {
			continue
		}
		prefix, _ := decimal([]byte(p))
		count := powersOfTen[length-len(p)] // Of the IMSIs of this length that have the prefix.
		if uint64(s)-powersOfTen[length]-prefix*count < count {
			return true
		}
	}
	return false
}
