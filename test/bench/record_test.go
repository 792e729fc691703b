//go:build linux

package bench

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"swapd/internal/ident"
)

// record is an attach, before it is encoded.
type record struct {
	line  int
	phone int32
	at    int64

	noNumber, noIMEI, noIMSI, fromWatch, unreadable bool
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

// ownNetwork is how every IMSI starts.
const ownNetwork = "21407"

func (r record) key() []byte { return strconv.AppendInt([]byte{'+'}, number(r.line), 10) }

func (r record) lacks(name string) bool {
	return name == "msisdn" && r.noNumber || name == "imei" && r.noIMEI || name == "imsi" && r.noIMSI
}

func (r record) asJSON() []byte {
	value := make([]byte, 0, 160)
	separator := byte('{')
	for _, name := range layouts[r.layout] {
		if r.lacks(name) {
			continue
		}
		value = append(append(append(value, separator, '"'), name...), `":`...)
		if name == "tac" {
			value = r.appendValue(value, name)
		} else {
			value = append(r.appendValue(append(value, '"'), name), '"')
		}
		separator = ','
	}
	return append(value, '}')
}

// scattered is a number that differs for each SIM, and looks random.
func (r record) scattered() int64 {
	sim := int64(r.line) * 2
	if r.fromWatch {
		sim++
	}
	return sim * 2654435761 % 1e10
}

func (r record) appendValue(value []byte, name string) []byte {
	switch name {
	case "msisdn":
		if r.unreadable {
			return append(value, "unknown"...)
		}
		return strconv.AppendInt(append(value, '+'), number(r.line), 10)
	case "imei":
		if r.fromWatch {
			r.phone = 0
		}
		return strconv.AppendInt(value, (35e12+(r.scattered()*97+int64(r.phone)*1_000_003)%1e12)*10, 10)
	case "imsi":
		return strconv.AppendInt(value, 21407e10+r.scattered(), 10)
	case "time":
		value, _ = ident.Millis(r.at).AppendText(value) // It never fails.
		return value
	case "cell":
		return strconv.AppendInt(append(value, ownNetwork+"-"...), (r.scattered()+r.at)%(1<<28), 16)
	case "tac":
		return strconv.AppendInt(value, r.scattered()%65_000, 10)
	}
	return append(value, [...]string{"eutran", "nr"}[r.line%2]...)
}

const avroSchema = `{"type":"record","name":"Attach","fields":[
	{"name":"msisdn","type":["null","string"]},{"name":"imei","type":["null","string"]},{"name":"imsi","type":["null","string"]},
	{"name":"rat","type":["null","string"]},{"name":"cell","type":["null","string"]},{"name":"tac","type":["null","int"]},
	{"name":"time","type":{"type":"long","logicalType":"timestamp-millis"}}]}`

// asAvro returns the record in Confluent's framing, with the id of a registry's first schema.
func (r record) asAvro() []byte {
	value := append(make([]byte, 0, 96), 0, 0, 0, 0, 1)
	var text [32]byte
	for _, name := range []string{"msisdn", "imei", "imsi", "rat", "cell", "tac"} {
		switch {
		case r.lacks(name) || !slices.Contains(layouts[r.layout], name):
			value = binary.AppendVarint(value, 0)
		case name == "tac":
			value = binary.AppendVarint(binary.AppendVarint(value, 1), r.scattered()%65_000)
		default:
			field := r.appendValue(text[:0], name)
			value = append(binary.AppendVarint(binary.AppendVarint(value, 1), int64(len(field))), field...)
		}
	}
	return binary.AppendVarint(value, r.at)
}

// radiusAttributes are those of a packet gateway's Accounting-Start (3GPP TS 29.061). A value is JSON, or a field of the
// record after a dollar sign.
var radiusAttributes = [25]struct{ name, dataType, value string }{
	{"User-Name", "string", `"mobile"`},
	{"NAS-IP-Address", "ipaddr", `"192.0.2.10"`},
	{"NAS-Identifier", "string", `"pgw-1"`},
	{"Service-Type", "integer", `"Framed-User"`},
	{"Framed-Protocol", "integer", `"GPRS-PDP-Context"`},
	{"Framed-IP-Address", "ipaddr", `"$address"`},
	{"Called-Station-Id", "string", `"internet"`},
	{"Calling-Station-Id", "string", `"$msisdn"`},
	{"Acct-Status-Type", "integer", `"Start"`},
	{"Acct-Delay-Time", "integer", `0`},
	{"Acct-Session-Id", "string", `"$session"`},
	{"Acct-Authentic", "integer", `"RADIUS"`},
	{"Event-Timestamp", "date", `"$date"`},
	{"NAS-Port-Type", "integer", `"Wireless-Other"`},
	{"3GPP-IMSI", "string", `"$imsi"`},
	{"3GPP-Charging-ID", "integer", `$tac`},
	{"3GPP-PDP-Type", "integer", `0`},
	{"3GPP-SGSN-Address", "ipaddr", `"192.0.2.20"`},
	{"3GPP-GGSN-Address", "ipaddr", `"192.0.2.10"`},
	{"3GPP-IMSI-MCC-MNC", "string", `"` + ownNetwork + `"`},
	{"3GPP-NSAPI", "string", `"5"`},
	{"3GPP-Charging-Characteristics", "string", `"0800"`},
	{"3GPP-IMEISV", "string", `"$imei"`},
	{"3GPP-RAT-Type", "byte", `"EUTRAN"`},
	{"3GPP-User-Location-Info", "octets", `"$cell"`},
}

// asRADIUS returns the record as FreeRADIUS's rlm_json writes it by default. Its time has whole seconds.
func (r record) asRADIUS() []byte {
	value := make([]byte, 0, 1600)
	separator := byte('{')
	for _, attribute := range radiusAttributes {
		before, field, isField := strings.Cut(attribute.value, "$")
		field = strings.TrimSuffix(field, `"`)
		if r.lacks(field) {
			continue
		}
		value = append(append(value, separator, '"'), attribute.name...)
		value = append(append(value, `":{"type":"`...), attribute.dataType...)
		value = append(append(value, `","value":`...), before...)
		if isField {
			value = append(r.appendAttribute(value, field), before...)
		}
		value = append(value, '}')
		separator = ','
	}
	return append(value, '}')
}

func (r record) appendAttribute(value []byte, name string) []byte {
	switch name {
	case "date":
		return time.UnixMilli(r.at).UTC().AppendFormat(value, "Jan _2 2006 15:04:05 MST")
	case "address":
		return netip.AddrFrom4([4]byte{10, byte(r.line >> 16), byte(r.line >> 8), byte(r.line)}).AppendTo(value)
	case "session":
		return strconv.AppendInt(value, r.scattered()<<20^r.at, 16)
	}
	return r.appendValue(value, name)
}
