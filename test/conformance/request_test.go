package conformance

import (
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/valyala/fastjson"

	"swapd/test/rig"
)

func (w *world) defaultBody() {
	w.body = fastjson.MustParse(rig.About(w.number))
	switch {
	case strings.Contains(w.path, "subscriptions"):
		w.body = fastjson.MustParse(rig.Subscription("sim", w.number, w.sink.URL+w.sinkPath, "", ""))
	case strings.Contains(w.path, "kyc-match"):
		w.setText("givenName", "Alex")
	case strings.Contains(w.path, "kyc-age"):
		w.set("ageThreshold", "18")
	case strings.Contains(w.path, "kyc-tenure"):
		w.setText("tenureDate", "2020-01-01")
	case strings.Contains(w.path, "consent-info"):
		w.set("scopes", `["sim-swap:check"]`)
		w.setText("purpose", purpose)
		w.set("requestCaptureUrl", "false")
	case strings.Contains(w.path, "sponsored-data"):
		w.sponsorBody()
	}
}

func (w *world) bear(token string) { w.headers["Authorization"] = "Bearer " + token }

// identify names the line in the body or by the token, by turns, where a scenario allows either.
func (w *world) identify() {
	if w.lines%2 == 0 && !strings.Contains(w.tag, "creation_01") && !strings.Contains(w.tag, "invalid_param") {
		w.nameByToken()
	}
}

func (w *world) nameByToken() {
	w.set(w.phonePath(), "")
	w.bear(w.mint(client, "", w.number, time.Hour))
}

func (w *world) requestSteps(s steps) {
	const (
		header   = `the header "Authorization" is `
		property = `the request body property "([^"]+)" `
	)
	s.do(`an environment at "apiRoot"`, func() { need(w.server.Ready(), "the server is not ready") })
	s.on(`the resource "/?([^"]+)"(?: as BaseURL)?`, func(g []string) {
		if w.path = w.base + "/" + g[0]; w.base != "" {
			w.sponsorBody()
		}
	})
	s.do(`use Base(?:URL|UrL)`, func() { need(strings.HasSuffix(w.path, "/subscriptions"), "the resource is %s", w.path) })
	s.on(`the header "Content-Type" is set to "(.+)"`, func(g []string) { w.headers["Content-Type"] = g[0] })
	s.do(`the header "x-correlator" (?:complies with the schema at .+|is set to a UUID value)`, func() { w.headers["x-correlator"] = uuid.NewString() })
	s.do(`the header "x-correlator" is set to a value which is not compliant .+`, func() { w.headers["x-correlator"] = "not compliant!" })

	s.do(header+`set to a valid access(?: token)?(?: which does not identify a single phone number)?|the valid access token does no identified a device`,
		func() { w.bear(w.mint(client, "", w.tokenLine, time.Hour)) })
	s.do(header+`set to a valid access token identifying a phone number|this phone number is identified by the token`,
		func() { w.bear(w.mint(client, "", w.number, time.Hour)) })
	s.do(header+`set to a valid access token emitted for a different phone number`, func() { w.bear(w.mint(client, "", rig.Number(0), time.Hour)) })
	s.do(`the request body property "\$.phoneNumber" is set to a valid testing phoneNumber that does not match the one associated with the token`, func() {
		w.tokenLine = rig.Number(0)
		w.bear(w.mint(client, "", w.tokenLine, time.Hour))
	})
	s.do(header+`set to a valid access token from which the phone number cannot be deducted`, func() {
		w.bear(w.operator().Token)
		w.set("phoneNumber", "") // These scenarios say so only in their titles.
	})
	s.do(header+`set to an access token without the required scope`, func() { w.bear(w.mint(client, "usage:write", "", time.Hour)) })
	s.do(header+`set to an invalid access token.*`, func() { w.bear(w.operator().Token + "x") })
	s.do(header+`set to an expired access token`, func() {
		w.bear(w.mint(client, "", "", time.Millisecond))
		time.Sleep(510 * time.Millisecond) // Its expiry is rounded to a second.
	})
	s.on(`the header "(Authorization|accessToken)" is (?:removed|not sent)`, func(g []string) { delete(w.headers, g[0]) })

	s.do(`the request body is set (?:by default to a request body compliant with the schema.*|to a valid (?:request body|object.*))|a valid subscription request body`, w.defaultBody)
	s.do(`the request body is not included`, func() { w.body = nil })
	s.do(`the request body is set to "?{}"?`, func() { w.body = fastjson.MustParse("{}") })
	s.do(`the request body is set to any value(?: (?:which is )?not compliant .+)?`, func() { w.set("phoneNumber", "[12]") })
	s.on(property+`is not (?:included|setted)|"([^"]+)" is not valued`, func(g []string) {
		if w.set(g[0]+g[1], ""); exceptions[w.tag+" "+g[0]] != (exception{}) {
			w.tag += " " + g[0]
		}
	})
	s.on(property+`is set to (\d+|true)`, func(g []string) { w.set(g[0], g[1]) })

	s.do(`a valid (?:testing )?phone number(?: supported by the service,)? identified by the (?:access )?token or provided in the request body`, w.identify)
	s.do(`a valid phone number provided in the request body|the request body property "[^"]*phoneNumber" (?:is )?set to a valid (?:(?:testing )?phone number|formatted value)|`+
		`"[^"]*phoneNumber" is set with with provided phoneNumber`, func() { w.setText(w.phonePath(), w.number) })
	s.do(`the request body property "\$.phoneNumber" does not comply with .+`, func() { w.setText("phoneNumber", "07700 900123") })
	s.do(`the request body property "\$.phoneNumber" is compliant with the schema but does not identify .+`, func() { w.setText("phoneNumber", foreignNumber) })
	s.do(`that the service is not available for all phone numbers .+`, func() {
		need(strings.Contains(strings.Join(w.server.Args, " "), "--exclude-prefix"), "the server excludes no numbers")
	})
	s.do(`a valid phone number, .+ for which the service is not applicable|"[^"]+" is set to a valid testing device that does not allow .+|`+
		`the request body property "\$.phoneNumber" is set to a phone number for which the service is not available`,
		func() { w.setText(w.phonePath(), excludedNumber) })

	s.on(`the HTTP "(\w+)" request is sent`, func(g []string) {
		if w.method = g[0]; w.method == "DELETE" && strings.HasSuffix(w.path, "/subscriptions") { // It leaves the id unsaid.
			w.path, w.subscription = w.path+"/{subscriptionId}", uuid.NewString()
		}
	})
	s.on(`the request "(\w+)" is sent(?: as (\w+))?`, func(g []string) {
		if g[1] != "" {
			w.method = g[1]
		}
		need(w.operation() != nil && w.operation().OperationID == g[0], "%s %s is not that operation", w.method, w.path)
	})
}
