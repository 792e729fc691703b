package decode

import (
	"regexp"
	"slices"
	"strings"

	"swapd/internal/parse/sheet"
)

// fieldByKey maps folded synonyms to their field.
var fieldByKey = func() map[string]field {
	byKey := map[string]field{}
	for f, names := range synonyms {
		for _, name := range names {
			byKey[sheet.Fold(name)] = field(f)
		}
	}
	return byKey
}()

// keyInfo is what a key means, whatever its spelling.
type keyInfo struct {
	field field // fieldCount for a key that is no field.
	// fallback says that the key counts only if the record has no other for its field.
	fallback bool
	// generic is set for "timestamp" and "ts". Pipelines add those, so any other synonym of the time wins over them.
	generic bool
	// resembles is the field that an unknown key's name suggests, or fieldCount.
	resembles field
	// newer says that the key holds the new value of a change, which counts before any other.
	newer bool
	// foreign says that what is under the key is about something else: an old value, or the other party.
	foreign bool
	// older says that what is under the key is an old value.
	older bool
}

var (
	otherPartyKey = regexp.MustCompile(`^(called|other|peer|remote)`)
	olderKey      = regexp.MustCompile(`^(old|prev|before|former)`)
	newerKey      = regexp.MustCompile(`^(new.*|to|target|after)$`)
	resembling    = [...]*regexp.Regexp{
		msisdn:    regexp.MustCompile(`msisdn|phone|calling`),
		imei:      regexp.MustCompile(`imei|mei$|pei$|equipment|handset|device|terminal|^(ime|imie|iemi|dev)`),
		imsi:      regexp.MustCompile(`imsi|supi|^(ims.?|imis|ismi|sim|simid)$`),
		timestamp: regexp.MustCompile(`time|epoch|(created|occurred|updated|recorded|changed)(at|on)?$`),
	}
)

// foldKey drops a namespace, as in "radius:Calling-Station-Id", as well as case and punctuation.
func foldKey(key string) string { return sheet.Fold(key[strings.LastIndexByte(key, ':')+1:]) }

func describeKey(key string) keyInfo {
	folded := foldKey(key)
	info := keyInfo{field: fieldCount, resembles: fieldCount, older: olderKey.MatchString(folded), newer: newerKey.MatchString(folded)}
	info.foreign = info.older || otherPartyKey.MatchString(folded)
	if f, known := fieldByKey[folded]; known {
		info.field = f
		info.generic = folded == "timestamp" || folded == "ts"
	} else if slices.ContainsFunc(otherTimes, func(name string) bool { return sheet.Fold(name) == folded }) {
		info.field, info.fallback = timestamp, true
	} else if f := slices.IndexFunc(resembling[:], func(p *regexp.Regexp) bool { return p.MatchString(folded) }); f >= 0 && !info.foreign {
		info.resembles = field(f)
	}
	return info
}

// maxKnownKeys bounds the keys whose meaning a decoder remembers.
const maxKnownKeys = 2000

func (d *Decoder) describe(key []byte) keyInfo {
	info, known := d.keys[string(key)]
	if !known {
		info = describeKey(string(key))
		if d.keys == nil {
			d.keys = map[string]keyInfo{}
		}
		if len(d.keys) < maxKnownKeys && len(key) <= maxValue {
			d.keys[string(key)] = info
		}
	}
	return info
}
