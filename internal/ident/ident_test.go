package ident

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestNumberSpellingsAgree(t *testing.T) {
	for _, text := range []string{
		"+447700900123", "447700900123", "00447700900123", "tel:+44-7700-900123", "MSISDN-447700900123",
		" +44 (7700) 900.123 ", "(+44) 7700\u00a0900123", "+44 (0)7700 900123", "07700 900123",
	} {
		if got, err := ParseNumber([]byte(text), "44"); err != nil || got != 447700900123 {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func TestBadNumbersAreRefused(t *testing.T) {
	for _, text := range []string{"", "+", "1234", "+0447700900123", "4477009001234567", "44x7700900", "4.477E+11", "++4477009"} {
		if got, err := ParseNumber([]byte(text), "44"); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
	if _, err := ParseNumber([]byte("07700900123"), ""); !errors.Is(err, errNational) {
		t.Errorf("a national number without a country code: %v", err)
	}
	for _, text := range []string{"", "447700900123", "+44 7700900123"} {
		if _, err := ParseE164(text); err == nil {
			t.Errorf("%q passed for E.164", text)
		}
	}
}

func TestDeviceIsTheFirstFourteenDigits(t *testing.T) {
	for text, want := range map[string]string{
		"01234567890123": "01234567890123", "012345678901239": "01234567890123", "imeisv-0123456789012301": "01234567890123",
		"01-234567-890123-0": "01234567890123", "imei-012345678901230f": "01234567890123",
		"000000000000000": "", "111111111111119": "",
	} {
		if got, err := ParseDevice([]byte(text)); err != nil || got.String() != want {
			t.Errorf("%q: %q, %v", text, got, err)
		}
	}
	for _, text := range []string{"0123456789012", "01234567890123456", "3.5E+14", "01234567890123x"} {
		if _, err := ParseDevice([]byte(text)); err == nil {
			t.Errorf("%q passed for an IMEI", text)
		}
	}
}

func TestSIMKeepsLeadingZeros(t *testing.T) {
	long, _ := ParseSIM([]byte("imsi-001010123456789"))
	short, _ := ParseSIM([]byte("1010123456789"))
	if long == short || long.String() != "001010123456789" {
		t.Errorf("%v and %v", long, short)
	}
}

func TestMaskedNumberHidesItsMiddle(t *testing.T) {
	if got := Number(447700900123).LogValue().String(); got != "+44********23" {
		t.Error(got)
	}
}

func TestPackedAttachesRoundTrip(t *testing.T) {
	want := []Attach{{Number: 12345, Device: 7, Time: 1}, {Number: 999999999999999, SIM: 1999999999999999, Time: 1 << 41, Origin: Dated}}
	if got, err := Unpack(nil, Pack(want)); err != nil || !slices.Equal(got, want) {
		t.Errorf("%v, %v", got, err)
	}
	if _, err := Unpack(nil, make([]byte, basicSize)); err == nil {
		t.Error("an attach without a number was accepted")
	}
}

func TestThePlainPathKnowsEveryDayOfTheCentury(t *testing.T) {
	for at := Millis(946684800001); at.Time().Year() < 2100; at += 86400000 - 1001 {
		if got, ok := rfc3339Time([]byte(at.String())); ok && got != at || !ok && at.String()[5:10] != "02-29" {
			t.Fatalf("%v was read as %v", at, got)
		}
	}
}

func TestASIMIsInTheNetworksWhoseDigitsItStartsWith(t *testing.T) {
	imsis := []string{"001010123456789", "001020000000000", "001009999999999", "00101012345678", "234991", "234990000000000", "999999999999998"}
	for _, imsi := range imsis {
		sim, err := ParseSIM([]byte(imsi))
		require.NoError(t, err)
		for _, other := range imsis {
			for length := 3; length <= len(other); length++ {
				prefix := other[:length]
				require.Equal(t, strings.HasPrefix(imsi, prefix), sim.In([]SIMPrefix{"310", SIMPrefix(prefix)}), "%s in %s", imsi, prefix)
			}
		}
	}
}

func FuzzIdentifiers(f *testing.F) {
	for _, seed := range []string{"+447700900123", "imei-012345678901230f", "001010123456789", "1234567:", "1234567/9", "2028-03-01T23:59:59.999Z", "2026-02-29T00:00:00Z"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if len(text) > 0 && len(text) <= 16 {
			want, err := strconv.ParseUint(string(text), 10, 64)
			if got, ok := decimal(text); ok != (err == nil) || ok && got != want {
				t.Errorf("decimal gave %d, %v", got, ok)
			}
		}
		if got, ok := rfc3339Time(text); ok {
			if want := Millis(0); want.UnmarshalText(text) != nil || got != want {
				t.Errorf("rfc3339Time gave %v", got)
			}
		}
		if n, err := ParseNumber(text, "44"); err == nil {
			if again, _ := ParseE164(n.String()); again != n {
				t.Errorf("number %v came back as %v", n, again)
			}
		}
		if d, err := ParseDevice(text); err == nil {
			if again, _ := ParseDevice([]byte(d.String())); again != d {
				t.Errorf("device %v came back as %v", d, again)
			}
		}
		if s, err := ParseSIM(text); err == nil {
			if again, _ := ParseSIM([]byte(s.String())); again != s {
				t.Errorf("SIM %v came back as %v", s, again)
			}
		}
	})
}
