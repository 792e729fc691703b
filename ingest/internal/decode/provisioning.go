package decode

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/valyala/fastjson"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

var (
	errEvent = errors.New("event must be replace, add, remove, terminate or baseline")

	snapshotOfAttaches = &Problem{
		Cause:  CauseShape,
		Reason: "the record is a row of a Debezium snapshot, not an attach: read a table of SIMs with --topic NAME=sims or --kind sims",
	}
)

// parseEvent reads the event of a provisioning record. Protobuf's enums often have a prefix, as in SIM_EVENT_ADD.
func parseEvent(text []byte) (ident.SIMEvent, error) {
	switch sheet.Fold(string(text[bytes.LastIndexByte(text, '_')+1:])) {
	case "", "replace", "replaced", "swap", "unspecified":
		return ident.ReplaceSIM, nil
	case "add", "added", "insert":
		return ident.AddSIM, nil
	case "remove", "removed", "delete":
		return ident.RemoveSIM, nil
	case "terminate", "terminated":
		return ident.TerminateLine, nil
	case "baseline":
		return ident.ListSIM, nil
	}
	return ident.ReplaceSIM, errEvent
}

// stateKeys are where other tools say that a row was deleted, and where a table says that a SIM is no longer in use.
var stateKeys = []string{"op", "operation", "type", "deleted", "isdeleted", "status", "state", "simstatus", "simstate"}

// meansRemoved reports whether the value under one of those keys says so.
func meansRemoved(key string, value []byte) bool {
	folded := sheet.Fold(string(value))
	if strings.HasSuffix(key, "deleted") {
		return folded == "true" || folded == "1"
	}
	return slices.Contains([]string{"d", "delete", "deleted", "remove", "removed", "deactivated", "inactive", "terminated", "retired"}, folded)
}

// saysRemoved reports whether a record without an event of its own is about a SIM that has left its line.
func saysRemoved(record *fastjson.Value) bool {
	return slices.ContainsFunc(stateKeys, func(key string) bool {
		value := memberLike(record, key)
		return value != nil && meansRemoved(key, value.MarshalTo(nil))
	})
}

// checkProvision returns the reason for rejecting a provisioning record, or nil.
func checkProvision(a *ident.Attach, partial *Problem) *Problem {
	switch {
	case a.Number == 0:
		return badField(msisdn, "msisdn is missing")
	case a.Event == ident.TerminateLine:
		a.SIM = 0
	case a.SIM == 0 && partial != nil:
		return &Problem{Cause: partial.Cause, Reason: partial.Reason}
	case a.SIM == 0:
		return badField(imsi, "imsi is missing or a placeholder, and only the event terminate needs none")
	}
	return nil
}

func isChangeEvent(value *fastjson.Value) bool {
	return value.GetStringBytes("op") != nil && (value.Get("after") != nil || value.Get("before") != nil)
}

// changeEvent decodes a Debezium change event. Each row of a table of SIMs pairs a number with an IMSI.
func (d *Decoder) changeEvent(b *Batch, change *fastjson.Value, arrival Arrival) {
	row := func(name string) *fastjson.Value {
		if text := change.GetStringBytes(name); text != nil { // As the connector for MongoDB writes it.
			return d.parseInner(text)
		}
		return change.Get(name)
	}
	before, after, op := row("before"), row("after"), string(change.GetStringBytes("op"))
	// The time is that of the change. A column of the row may be that of its creation.
	at := cmp.Or(change.Get("source", "ts_ms"), change.Get("ts_ms"))
	switch {
	case d.Dialect.IsProvisioning():
		d.changeOfSIMs(b, before, after, op, at, arrival)
	case after.GetObject() == nil:
		b.Skipped++
	case op == "r":
		b.Problems = append(b.Problems, snapshotOfAttaches)
	default:
		d.byFormat(b, after, envelope{time: at}, arrival)
	}
}

func (d *Decoder) changeOfSIMs(b *Batch, before, after *fastjson.Value, op string, at *fastjson.Value, arrival Arrival) {
	var old, now values
	if before.GetObject() != nil {
		old = d.findFields(before)
	}
	if after.GetObject() != nil {
		now = d.findFields(after)
	}
	isPair := func(v *values) bool { return !isEmpty(scalar(v[msisdn])) && !isEmpty(scalar(v[imsi])) }
	emit := func(v values, name string) {
		v[event] = d.arena.NewString(name)
		if d.Dialect.paths[timestamp] == "" || isEmpty(v[timestamp]) {
			v[timestamp] = at
		}
		d.addValues(b, &v, ident.Probed, arrival)
	}
	had := isPair(&old) && !saysRemoved(before)
	has := isPair(&now) && !saysRemoved(after)
	// A new card can be given the old one's IMSI.
	oldCard, card := memberLike(before, "iccid"), memberLike(after, "iccid")
	sameCard := isEmpty(oldCard) || isEmpty(card) || oldCard.String() == card.String()
	switch {
	case had && has && sameCard && old[msisdn].String() == now[msisdn].String() && old[imsi].String() == now[imsi].String():
		b.Skipped++
	case op == "r" && has:
		emit(now, "baseline")
	case op == "u" && has && isEmpty(old[msisdn]) && isEmpty(old[imsi]):
		emit(now, "replace") // The database does not log old values, so the SIM that this one replaces is unknown.
	case op == "u" && isPair(&now) && !has && isEmpty(old[imsi]):
		emit(now, "remove")
	case had || has:
		if had {
			emit(old, "remove")
		}
		if has {
			emit(now, "add")
		}
	case op == "d" && !isEmpty(old[msisdn]) && old[imsi] == nil:
		emit(old, "terminate") // Only the row's key is logged, and that is the number.
	case now[msisdn] == nil && now[imsi] == nil && after.GetObject() != nil:
		emit(now, "add") // The columns are not found, which is a reject.
	default:
		b.Skipped++ // A SIM in stock, or a number without one.
	}
}
