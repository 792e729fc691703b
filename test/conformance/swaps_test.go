package conformance

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"swapd/test/rig"
)

func hours(text string) time.Duration {
	n, err := strconv.Atoi(text)
	must(err)
	return time.Duration(n) * time.Hour
}

func (w *world) swapSteps(s steps) {
	const (
		it     = `the (?:device|SIM for this phone number) has `
		maxAge = `the (?:request body property "(?:\$\.)?maxAge"|"maxAge" request body property) `
	)
	swappedAgo := func(d time.Duration) { w.swapped, w.since = true, d }
	setMaxAge := func(d time.Duration) { w.set("maxAge", strconv.Itoa(int(d.Hours()))) }
	s.on(it+`been swapped in the last "?(\d+)"?(?: hours)?`, func(g []string) { swappedAgo(hours(g[0]) - time.Minute) })
	s.on(it+`been swapped more than (\d+) hours ago`, func(g []string) { swappedAgo(hours(g[0]) + time.Minute) })
	s.do(it+`been swapped|the last swap for this phone number's in the device is known`, func() { swappedAgo(50 * time.Hour) })
	s.do(it+`never been swapped`, func() { w.swapped = false })
	s.do(it+`been swapped before the limited history window threshold|the last device swap occurred outside the monitoring period .+`,
		func() { swappedAgo((monitoredDays + 1) * 24 * time.Hour) })
	s.on(`the (?:sim card has been associated with this device for|activation of the SIM occurred) more than "?(\d+)"? hours(?: ago)?`,
		func(g []string) { w.since = hours(g[0]) + time.Minute })
	s.do(`the last swap for this phone number's SIM was more than "maxAge" hours ago`, func() { swappedAgo(hours(w.asked("maxAge")) + time.Hour) })
	s.do(`the sim for that device has never been connected .+`, func() { w.unseen = true })
	s.do(`the phone number is not associated to any sim card`, func() {
		w.unseen = true
		call(w.operator(), "POST", "/ingest/v1/attaches", rig.Attach(w.number, 1, 0, rig.Ago(w.since)))
	})

	s.on(maxAge+`is set to a value equal or greater than "(\d+)" .+`, func(g []string) { setMaxAge(hours(g[0])) })
	s.on(maxAge+`is set to a value less than "(\d+)" .+`, func(g []string) { setMaxAge(hours(g[0]) - time.Hour) })
	s.do(maxAge+`is set to (?:a value lower that the last known device swap|the number of hours since the last SIM swap minus 1)`, func() { setMaxAge(w.since - time.Hour) })
	s.do(maxAge+`is set to a value greater than the allowed range`, func() { w.set("maxAge", "2401") })
	s.do(maxAge+`is set to a valid value above the supported monitored period .+`, func() { setMaxAge((monitoredDays*24 + 1) * time.Hour) })
	s.do(maxAge+`does not comply with .+`, func() { w.set("maxAge", `"a day"`) })

	s.on(`the response property "([^"]+)" contains (?:a valid timestamp|the timestamp of the first time .+|the sim's activation timestamp)`,
		func(g []string) { body := w.got().Body; oneOf(body, g[0], strconv.Quote(rig.Stamp(w.changedAt))) })
	s.do(`the response optionally contains the property "\$.monitoredPeriod" .+`, func() { oneOf(w.got().Body, "monitoredPeriod", strconv.Itoa(monitoredDays)) })
}

// awaitEvent waits for a request to the scenario's sink whose body holds text.
func (w *world) awaitEvent(text string) {
	await("an event with "+text, func() bool {
		for _, w.event = range w.sink.Requests() {
			if w.event.URL.Path == w.sinkPath && strings.Contains(string(w.event.Event), text) {
				return true
			}
		}
		return false
	})
}

func (w *world) subscriptionSteps(s steps) {
	// wrong is a value other than the right one, for the steps that write <>.
	wrong := map[string]string{"protocol": "MQTT3", "types": "org.camaraproject.other.v0.event", "credentialType": "PLAIN", "accessTokenType": "mac"}
	s.on(`"(\$[^"]+)" ?(=|<>) ?"([^"]+)"`, func(g []string) {
		name, value := keys(g[0])[len(keys(g[0]))-1], g[2]
		if g[1] == "<>" {
			value = wrong[name]
		}
		if w.setText(g[0], value); name == "types" {
			w.set(g[0], `["`+value+`"]`)
		}
	})
	s.do(`"\$.sink" is set to provided callbackUrl`, func() { w.setText("sink", w.sink.URL+w.sinkPath) })
	s.do(`"\$.sink" is not set to an url`, func() { w.setText("sink", "not a URL") })
	s.do(`"\$.sinkCredential.accessToken" is valued with a valid value`, func() { w.setText("sinkCredential.accessToken", "token") })
	s.do(`"\$.sinkCredential.accessTokenExpiresUtc" is valued with a valid value`,
		func() { w.setText("sinkCredential.accessTokenExpiresUtc", rig.Stamp(time.Now().Add(time.Hour))) })
	s.do(`"\$.config.subscriptionExpireTime" is set in the past`, func() { w.setText("config.subscriptionExpireTime", rig.Stamp(rig.Ago(time.Hour))) })

	s.do(`(?:a|at least one) subscription is existing .+`, func() { w.subscription = call(w.operator(), "POST", w.path, w.body.String()).Body.Get("id") })
	s.do(`no subscription is existing for a phoneNumber`, func() {
		need(call(w.operator(), "GET", w.path+"?phoneNumber="+w.number, "").Body == "[]", "there is one")
	})
	s.on(`the HTTP "(\w+)" request is sent (?:with )?subscriptionId(="id"| set to non-existing .+)`, func(g []string) {
		if w.method, w.path = g[0], w.path+"/{subscriptionId}"; g[1] != `="id"` {
			w.subscription = uuid.NewString()
		}
	})
	s.do(`sims swap is performed on this mobile line|the sim of the device was swapped`, func() {
		w.changedAt = time.Now()
		call(w.operator(), "POST", "/ingest/v1/attaches", rig.Attach(w.number, 0, 3, w.changedAt))
	})

	s.do(`types, protocol, sink and config.subscriptionDetail.phoneNumber are present with provided value`, func() {
		for _, path := range []string{"types.0", "protocol", "sink", "config.subscriptionDetail.phoneNumber"} {
			oneOf(w.got().Body, path, strconv.Quote(w.asked(path)))
		}
	})
	s.do(`startsAt is valued with .+`, func() { w.duringRequest(w.got().Body.Get("startsAt")) })
	s.do(`subcriptionId is provided`, func() { values(w.got().Body, "id") })
	s.do(`subscription\(s\) is/are listed`, func() { need(slices.Contains(values(w.got().Body, "[*].id"), w.subscription), "it is not in the list") })
	s.do(`the subscriptions for this phoneNumber are listed`, func() { oneOf(w.got().Body, "[*].id", strconv.Quote(w.subscription)) })
	s.do(`the response body is an empty list`, func() { need(w.got().Body == "[]", "it is %s", string(w.got().Body)) })

	s.on(`The callback notification application receives (\S+) event .+|event notification "(.+)" is received on callback-url`, func(g []string) {
		w.awaitEvent(".v0." + g[0] + g[1])
		schemas := map[string]string{"swapped": "EventSimSwap", "subscription-ended": "EventSubscriptionEnded", "subscription-ends": "EventSubscriptionEnds"}
		conforms(w.schema(schemas[g[0]+g[1]]), w.event.Event)
	})
	s.on(`notification body complies with the OAS schema at "(.+)"`, func(g []string) { conforms(w.schema(g[0]), w.event.Event) })
	s.on(`type=(".+")`, func(g []string) { oneOf(w.event.Event, "type", g[0]) })
	s.do(`data.phoneNumber="\$.phoneNumber"`, func() { oneOf(w.event.Event, "data.phoneNumber", strconv.Quote(w.number)) })
	s.do(`data.subscriptionId is valued with the subcriptionId`, func() { oneOf(w.event.Event, "data.subscriptionId", strconv.Quote(w.subscription)) })
	s.do(`time is valued by the date time of the sim swap`, func() { oneOf(w.event.Event, "time", strconv.Quote(rig.Stamp(w.changedAt))) })
	s.do(`time is valued by the date time of subscription termination`, func() { w.duringRequest(w.event.Event.Get("time")) })
}
