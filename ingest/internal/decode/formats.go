package decode

import (
	"slices"
	"strings"

	"github.com/valyala/fastjson"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

var (
	notObject = &Problem{Cause: CauseShape, Reason: "the record is not a JSON object"}
	noReports = &Problem{Cause: CauseShape, Reason: "the record has no reportList, which the amf format needs"}
)

// byFormat finds the attaches in one record that has been unwrapped.
func (d *Decoder) byFormat(b *Batch, record *fastjson.Value, around envelope, arrival Arrival) {
	if record.GetObject() == nil {
		b.Problems = append(b.Problems, notObject)
		return
	}
	reports := []*fastjson.Value{record}
	if d.Dialect.format == "amf" { // An AmfEventNotification of 3GPP TS 29.518, or one of its reports.
		switch list := memberLike(record, "reportlist"); {
		case len(list.GetArray()) > 0:
			reports = list.GetArray()
		case list != nil || memberLike(record, "notifycorrelationid") != nil || memberLike(record, "subschangenotifycorrelationid") != nil:
			b.Skipped++
			return
		case memberLike(record, "type") == nil:
			b.Problems = append(b.Problems, noReports)
			return
		}
	}
	for _, report := range reports {
		found := d.findFields(report)
		if isEmpty(found[timestamp]) && around.time != nil {
			found[timestamp] = around.time
		}
		origin := ident.Probed
		switch d.Dialect.format {
		case "amf":
			if saysGone(report) {
				origin = ident.Ended
			}
		case "sims":
			if isEmpty(found[event]) && saysRemoved(report) {
				found[event] = d.arena.NewString("remove")
			}
		case "udm": // A MonitoringReport of 3GPP TS 29.503.
			if isOtherUDMEvent(memberLike(report, "eventtype").GetStringBytes()) {
				b.Skipped++
				continue
			}
		}
		d.addValues(b, &found, origin, arrival)
	}
}

// memberLike returns the member whose key folds to name.
func memberLike(object *fastjson.Value, name string) (found *fastjson.Value) {
	object.GetObject().Visit(func(key []byte, value *fastjson.Value) {
		if found == nil && len(key) >= len(name) && foldKey(string(key)) == name {
			found = value
		}
	})
	return found
}

// accountingOrigin takes only a Start for an attach. A Stop for the old phone's session often comes after the new
// phone's Start, and would look like a swap back.
func accountingOrigin(status []byte) ident.Origin {
	if string(status) == "Start" {
		return ident.Probed
	}
	switch folded := sheet.Fold(string(status)); {
	case folded == "" || folded == "1" || strings.HasSuffix(folded, "start"):
		return ident.Probed
	case folded == "3" || folded == "alive" || strings.Contains(folded, "interim"):
		return ident.Ongoing
	}
	return ident.Ended
}

// goneStates are the values with which an AMF says that a phone has left, or cannot be reached. Like a RADIUS Stop,
// such a report about the old phone can follow the new phone's attach.
var goneStates = []string{"lossofconnectivity", "communicationfailurereport", "subscriptiontermination", "deregistered", "purged", "unreachable"}

func isGoneState(value []byte) bool {
	return len(value) > 0 && slices.Contains(goneStates, sheet.Fold(string(value)))
}

// saysGone reports whether an AMF's report is about a phone that has left on every access type.
func saysGone(report *fastjson.Value) bool {
	for _, name := range []string{"type", "reachability", "rmstate"} {
		if isGoneState(memberLike(report, name).GetStringBytes()) {
			return true
		}
	}
	states := memberLike(report, "rminfolist").GetArray()
	stays := func(state *fastjson.Value) bool { return !isGoneState(memberLike(state, "rmstate").GetStringBytes()) }
	return !isEmpty(memberLike(report, "lossofconnectreason")) || len(states) > 0 && !slices.ContainsFunc(states, stays)
}

func isOtherUDMEvent(eventType []byte) bool {
	return len(eventType) > 0 && sheet.Fold(string(eventType)) != "changeofsupipeiassociation"
}
