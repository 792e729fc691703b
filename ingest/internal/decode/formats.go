package decode

import (
	"github.com/valyala/fastjson"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

var (
	notObject = &Problem{Cause: CauseShape, Reason: "the record is not a JSON object"}
	noReports = &Problem{Cause: CauseShape, Reason: "the record has no reportList, which the amf format needs"}
)

// byFormat finds the attaches in one record. eventTime is that of the CloudEvent around it, if any.
func (d *Decoder) byFormat(b *Batch, record, eventTime *fastjson.Value, arrival Arrival) {
	if record.GetObject() == nil {
		b.Problems = append(b.Problems, notObject)
		return
	}
	preset := [fieldCount]*fastjson.Value{timestamp: eventTime}
	reports := []*fastjson.Value{record}
	if d.Dialect.format == "amf" { // An AmfEventNotification of 3GPP TS 29.518.
		reports = memberFold(record, "reportList").GetArray()
		if reports == nil {
			b.Problems = append(b.Problems, noReports)
		}
	}
	for _, report := range reports {
		origin := ident.Probed
		switch d.Dialect.format {
		case "radius":
			origin = accountingOrigin(report)
		case "amf":
			if isDeregistration(report) {
				origin = ident.Ended
			}
		case "udm": // A MonitoringReport of 3GPP TS 29.503.
			if isOtherUDMEvent(report) {
				b.Skipped++
				continue
			}
			preset[imei] = lookUpPath(report, "report.newPei")
		}
		d.attach(b, report, preset, origin, arrival)
	}
}

// accountingOrigin takes only a Start for an attach. A Stop for the old phone's session often comes after the new
// phone's Start, and would look like a swap back.
func accountingOrigin(record *fastjson.Value) ident.Origin {
	status := scalar(memberFold(record, "Acct-Status-Type"))
	if isEmpty(status) {
		return ident.Probed
	}
	switch sheet.Fold(status.String()) {
	case "start", "1":
		return ident.Probed
	case "interimupdate", "alive", "3":
		return ident.Ongoing
	}
	return ident.Ended
}

// isDeregistration reports whether the phone has left the network on every access type. Like a RADIUS Stop, such a
// report about the old phone can follow the new phone's attach.
func isDeregistration(report *fastjson.Value) bool {
	states := report.GetArray("rmInfoList")
	for _, state := range states {
		if string(state.GetStringBytes("rmState")) != "DEREGISTERED" {
			return false
		}
	}
	return len(states) > 0
}

func isOtherUDMEvent(report *fastjson.Value) bool {
	event := memberFold(report, "eventType").GetStringBytes()
	return event != nil && string(event) != "CHANGE_OF_SUPI_PEI_ASSOCIATION"
}
