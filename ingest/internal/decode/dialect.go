package decode

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"swapd/internal/ident"
	"swapd/internal/parse/datetime"
	"swapd/internal/parse/schema"
)

// field is one of the values of a record.
type field int

const (
	msisdn field = iota
	imei
	imsi
	timestamp
	probe
	// status is a RADIUS record's Acct-Status-Type, and event what a provisioning record does.
	status
	event
	fieldCount
)

var fieldNames = [fieldCount]string{"msisdn", "imei", "imsi", "time", "probe", "status", "event"}

// Dialect says how a source writes its records. The zero value reads the attach format.
type Dialect struct {
	// CountryCode replaces the leading 0 of national numbers.
	CountryCode string
	Times       datetime.Parser
	// Networks are the operator's own. With any, an attach needs no number.
	Networks []ident.SIMPrefix
	// Registry has the schemas of records in Confluent's framing, and Schema that of records with none. Both may be nil.
	Registry *schema.Registry
	Schema   *schema.File

	format string
	tbcd   [fieldCount]bool
	paths  [fieldCount]string // Where a field is, if not where the format has it.
	// usesKey says that one of the paths is in the record's Kafka key.
	usesKey bool
}

var formats = []string{"attach", "radius", "amf", "udm", "sims"}

// WithFormat returns the dialect for a format such as "radius". A suffix "+tbcd" says that identifiers are
// nibble-swapped hex, and "+tbcd-imei" that only that one is.
func (d Dialect) WithFormat(spec string) (Dialect, error) {
	parts := strings.Split(strings.ToLower(strings.ReplaceAll(spec, " ", "+")), "+") // A URL's query turns + into a space.
	if !slices.Contains(formats, parts[0]) {
		return d, errors.New("the format must be attach, radius, amf, udm or sims")
	}
	d.format, d.tbcd = parts[0], [fieldCount]bool{}
	for _, option := range parts[1:] {
		name, one := strings.CutPrefix(option, "tbcd-")
		switch f := slices.Index(fieldNames[:timestamp], name); {
		case option == "tbcd":
			d.tbcd = [fieldCount]bool{msisdn: true, imei: true, imsi: true}
		case one && f >= 0:
			d.tbcd[f] = true
		default:
			return d, errors.New("a format can be followed by +tbcd, +tbcd-msisdn, +tbcd-imei or +tbcd-imsi")
		}
	}
	return d, nil
}

// WithField returns the dialect with a mapping such as "msisdn=subscriber.number": a path in JSON, or the
// title of a column.
func (d Dialect) WithField(mapping string) (Dialect, error) {
	name, path, _ := strings.Cut(mapping, "=")
	f := slices.Index(fieldNames[:], strings.ToLower(name))
	if f < 0 || path == "" {
		return d, fmt.Errorf("%q is not NAME=PATH with a NAME of msisdn, imei, imsi, time, probe, status or event", mapping)
	}
	d.paths[f] = strings.TrimPrefix(path, "$.")
	d.usesKey = slices.ContainsFunc(d.paths[:], func(path string) bool { return strings.HasPrefix(path, keyPath) })
	return d, nil
}

// Fingerprint returns text that differs between any two dialects that could read a record differently. It is
// stored with Kafka positions.
func (d Dialect) Fingerprint() string {
	fingerprint := fmt.Sprint(d.format, d.tbcd, d.paths, d.CountryCode, d.Times.Order, d.Times.Zone != nil, d.Times.Zone, d.Networks)
	if d.Registry != nil {
		fingerprint += d.Registry.URL()
	}
	if d.Schema != nil {
		fingerprint += d.Schema.Fingerprint
	}
	return fingerprint
}

// Mapped returns the identifiers whose place the operator has named, and which records are so expected to have.
func (d Dialect) Mapped() (mapped ident.Identifiers) {
	if d.paths[imei] != "" && !d.IsProvisioning() {
		mapped |= ident.IMEI
	}
	if d.paths[imsi] != "" {
		mapped |= ident.IMSI
	}
	return mapped
}

// IsProvisioning reports whether the records say which SIMs are on a line, and are no attaches.
func (d *Dialect) IsProvisioning() bool { return d.format == "sims" }

func (d *Dialect) hasTBCD() bool { return d.tbcd[msisdn] || d.tbcd[imei] || d.tbcd[imsi] }

// isPlain reports whether a record's fields are simply its keys.
func (d Dialect) isPlain() bool {
	return (d.format == "" || d.format == "attach" || d.format == "radius") && d.paths == [fieldCount]string{}
}

// synonyms are the keys and column titles of each field. Case and punctuation do not count.
var synonyms = [fieldCount][]string{
	msisdn: {
		"msisdn", "phoneNumber", "gpsi", "callingStationId", "servedMsisdn", "mobileNumber", "telephoneNumber",
		"subscriberNumber", "mdn", "e164", "e164Msisdn", "servedGpsi",
	},
	imei:      {"imei", "imeisv", "pei", "3gppImeisv", "servedImei", "servedImeisv", "deviceImei", "imeiNumber", "mei", "newPei", "newImei", "newImeisv", "servedPei", "gtpv2Mei"},
	imsi:      {"imsi", "supi", "3gppImsi", "servedImsi", "simImsi", "imsiNumber", "newImsi", "newSupi", "servedSupi", "e212Imsi"},
	timestamp: {"time", "timestamp", "eventTime", "eventTimestamp", "dateTime", "attachTime", "attachedAt", "seenAt", "ts"},
	probe:     {"probe", "probeId", "probeName"},
	status:    {"acctStatusType"},
	event:     {"event", "simEvent", "eventType", "action"},
}

// otherTimes are names that count for the time only in a record that has none of its synonyms.
var otherTimes = []string{
	"recordOpeningTime", "startTime", "sessionStartTime", "acctStartTime", "pdpStartTime", "frameTimeEpoch", "effectiveTime", "changedAt",
}
