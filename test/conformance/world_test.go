package conformance

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/cucumber/godog"
	"github.com/getkin/kin-openapi/openapi3"
	"github.com/google/uuid"
	"github.com/valyala/fastjson"

	"swapd/test/rig"
)

// world is one run of one scenario.
//
// Many scenarios go on describing the request after the step that sends it. So that step only names the
// request, and it goes out when the first step looks at the response.
type world struct {
	*stage
	spec   *openapi3.T
	server *rig.Server
	tag    string

	number string
	// tokenLine, if set, is the line that a valid token names.
	tokenLine string
	// since is how long ago the line got its present phone and SIM, and swapped whether it had others before.
	since                    time.Duration
	swapped, unseen          bool
	changedAt                time.Time
	subscriber               *fastjson.Value
	withoutBirthdate, stored bool

	method, path string
	headers      map[string]string
	body         *fastjson.Value // Nil for none.
	sentAt       time.Time
	response     *rig.Response

	sinkPath, subscription string
	event                  rig.Request
	sponsorship
	captureURL, state string
}

func (w *world) begin(tag string) {
	w.lines++
	w.tag, w.server, w.number, w.sinkPath = tag, w.usual, rig.Number(w.lines), "/"+uuid.NewString()
	if strings.Contains(strings.ToLower(strings.ReplaceAll(tag, "_", "")), "iddocument") {
		w.server = w.strict
	}
	w.since, w.method, w.headers = 30*24*time.Hour, "POST", map[string]string{}
	w.subscriber = fastjson.MustParse(person)
}

// steps defines steps, whose functions take the pattern's groups.
type steps struct{ *godog.ScenarioContext }

func (s steps) on(pattern string, do func(groups []string)) {
	whole := regexp.MustCompile(`^(?:` + pattern + `)$`)
	var text string
	s.StepContext().Before(func(ctx context.Context, step *godog.Step) (context.Context, error) {
		text = step.Text
		return ctx, nil
	})
	s.Step(whole, func() (err error) {
		defer func() {
			if cause := recover(); cause != nil {
				f, ok := cause.(failure)
				if !ok {
					panic(cause)
				}
				err = fmt.Errorf("%s: %w", text, f.error)
			}
		}()
		do(whole.FindStringSubmatch(text)[1:])
		return nil
	})
}

func (s steps) do(pattern string, do func()) { s.on(pattern, func([]string) { do() }) }

func (w *world) define(sc *godog.ScenarioContext) {
	for _, define := range []func(steps){w.requestSteps, w.responseSteps, w.swapSteps, w.subscriptionSteps, w.identitySteps, w.consentSteps, w.sponsorSteps} {
		define(steps{sc})
	}
}

func keys(path string) []string { return strings.Split(strings.TrimLeft(path, "$."), ".") }

// set puts JSON at a path of the request's body, or with "" removes what is there.
func (w *world) set(path, json string) {
	names := keys(path)
	parent := w.body
	for _, name := range names[:len(names)-1] {
		if !parent.Exists(name) {
			parent.Set(name, fastjson.MustParse("{}"))
		}
		parent = parent.Get(name)
	}
	if last := names[len(names)-1]; json == "" {
		parent.Del(last)
	} else {
		parent.Set(last, fastjson.MustParse(json))
	}
}

func (w *world) setText(path, text string) { w.set(path, fmt.Sprintf("%q", text)) }

func (w *world) asked(path string) string {
	return rig.JSON(w.body.String()).Get(strings.Join(keys(path), "."))
}

func (w *world) phonePath() string {
	if strings.Contains(w.path, "subscriptions") {
		return "config.subscriptionDetail.phoneNumber"
	}
	return "phoneNumber"
}

func (w *world) mint(name, scope, number string, lifetime time.Duration) string {
	request := fmt.Sprintf(`{"client_id":%q,"scope":%q,"lifetimeMillis":%d`, name, scope, lifetime.Milliseconds())
	if number != "" {
		request += `,"phoneNumber":"` + number + `"`
	}
	return call(w.server.Admin(), "POST", "/admin/v1/token", request+"}").Body.Get("")
}

// operator calls the API for the steps that arrange things.
func (w *world) operator() rig.Caller {
	return rig.Caller{URL: w.server.URL, Token: w.mint(client, "", "", time.Hour)}
}

// putLine stores the line and its subscriber as the steps so far have described them.
func (w *world) putLine() {
	if w.stored || w.unseen {
		return
	}
	w.stored, w.changedAt = true, rig.Ago(w.since)
	operator := w.operator()
	call(operator, "POST", "/ingest/v1/attaches", w.attaches())
	if w.withoutBirthdate {
		w.subscriber.Del("birthdate")
	}
	w.subscriber.Set("phoneNumber", fastjson.MustParse(`"`+w.number+`"`))
	call(operator, "POST", "/ingest/v1/subscribers", w.subscriber.String())
}

// attaches returns the line's records. The kind of swap that the API is not about has the opposite history: old
// where the scenario's is recent, and recent where it is old. So an answer from the wrong kind is a wrong answer.
func (w *world) attaches() string {
	attach := func(asked, other int, at time.Time) string {
		if strings.Contains(strings.ToLower(w.spec.Info.Title), "sim swap") {
			return rig.Attach(w.number, other, asked, at)
		}
		return rig.Attach(w.number, asked, other, at)
	}
	records := attach(2, 1, w.changedAt)
	if w.swapped {
		records = attach(1, 1, w.changedAt.Add(-365*24*time.Hour)) + records
	}
	if !w.swapped || w.since > 240*time.Hour {
		records += attach(2, 2, rig.Ago(time.Second))
	}
	return records
}

// got returns the response, and sends the request first if that is still to be done.
func (w *world) got() rig.Response {
	if w.response != nil {
		return *w.response
	}
	w.putLine()
	var body string
	if w.body != nil && w.method == "POST" {
		body = w.body.String()
	}
	var headers []string
	for name, value := range w.headers {
		headers = append(headers, name, value)
	}
	w.sentAt = time.Now()
	response, err := rig.Caller{URL: w.server.URL}.Try(w.method, w.fill(w.path), body, headers...)
	must(err)
	w.response = &response
	if schema := w.responseSchema(); schema != nil {
		conforms(schema, response.Body)
	}
	if response.Status == 201 {
		w.subscription = response.Body.Get("id")
	}
	return response
}

// responseSchema is what the OpenAPI file has for the operation and status, if anything.
func (w *world) responseSchema() *openapi3.Schema {
	operation := w.operation()
	if operation == nil || operation.Responses.Status(w.response.Status) == nil {
		if w.response.Status < 400 {
			need(false, "the OpenAPI file has no such response to %s %s", w.method, w.path)
		}
		return w.schema("ErrorInfo")
	}
	if content := operation.Responses.Status(w.response.Status).Value.Content.Get("application/json"); content != nil {
		return content.Schema.Value
	}
	return nil
}

func (w *world) operation() *openapi3.Operation {
	for path, item := range w.spec.Paths.Map() {
		if strings.TrimPrefix(w.spec.Servers[0].URL, "{apiRoot}")+path == w.path {
			return item.GetOperation(w.method)
		}
	}
	return nil
}

// schema finds one by the last part of a reference, as the scenarios miswrite the rest and its case.
func (w *world) schema(reference string) *openapi3.Schema {
	for name, schema := range w.spec.Components.Schemas {
		if strings.EqualFold(name, reference[strings.LastIndex(reference, "/")+1:]) {
			return schema.Value
		}
	}
	need(false, "the OpenAPI file has no schema %s", reference)
	return nil
}
