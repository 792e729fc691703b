package decode

import (
	"strings"

	"github.com/valyala/fastjson"
)

var (
	notObject = &Problem{CauseShape, "the record is not a JSON object"}
	noReports = &Problem{CauseShape, "the record has no reportList, which the amf format needs"}
)

// byFormat finds the attaches in one record. eventTime is that of the CloudEvent around it, if any.
func (d *Decoder) byFormat(b *Batch, record, eventTime *fastjson.Value, arrival Arrival) {
	if record.GetObject() == nil {
		b.Problems = append(b.Problems, notObject)
		return
	}
	preset := [fieldCount]*fastjson.Value{timestamp: eventTime}
	reports := []*fastjson.Value{record}
	skip := func(*fastjson.Value) bool { return false }
	switch d.Dialect.format {
	case "radius":
		skip = describesOldSession
	case "amf": // An AmfEventNotification of 3GPP TS 29.518.
		reports = memberFold(record, "reportList").GetArray()
		skip = isDeregistration
		if reports == nil {
			b.Problems = append(b.Problems, noReports)
		}
	case "udm": // A MonitoringReport of 3GPP TS 29.503.
		preset[imei] = lookUpPath(record, "report.newPei")
		skip = isOtherUDMEvent
	}
	for _, report := range reports {
		if skip(report) {
			b.Skipped++
		} else {
			d.attach(b, report, preset, arrival)
		}
	}
}

// describesOldSession is true of every accounting record but a Start. A Stop for the old phone's session
// often comes after the new phone's Start, and would look like a swap back.
func describesOldSession(record *fastjson.Value) bool {
	status := scalar(memberFold(record, "Acct-Status-Type"))
	if isEmpty(status) {
		return false
	}
	text := strings.Trim(status.String(), `"`)
	return text != "1" && !strings.EqualFold(text, "Start")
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
