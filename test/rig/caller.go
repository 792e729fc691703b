package rig

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/valyala/fastjson"
)

// JSON is JSON text.
type JSON string

func (j JSON) at(path string) *fastjson.Value {
	value, _ := fastjson.Parse(string(j))
	if path == "" {
		return value
	}
	return value.Get(strings.Split(path, ".")...)
}

// Get returns the value at a dotted path: a string as it is, anything else as JSON, and "" if there is none.
func (j JSON) Get(path string) string {
	switch value := j.at(path); {
	case value == nil:
		return ""
	case value.Type() == fastjson.TypeString:
		return string(value.GetStringBytes())
	default:
		return value.String()
	}
}

// Items returns the elements of the array at a path.
func (j JSON) Items(path string) (items []JSON) {
	for _, item := range j.at(path).GetArray() {
		items = append(items, JSON(item.String()))
	}
	return items
}

// Each returns the value at a path in each of some documents.
func Each(documents []JSON, path string) (values []string) {
	for _, document := range documents {
		values = append(values, document.Get(path))
	}
	return values
}

// Caller makes HTTP requests with one token.
type Caller struct {
	T          testing.TB
	URL, Token string
	Client     *http.Client
}

// Response is an HTTP response, read whole.
type Response struct {
	Status int
	Header http.Header
	Body   JSON

	t testing.TB
}

var defaultClient = &http.Client{
	Timeout: Timeout, Transport: &http.Transport{MaxIdleConnsPerHost: 256},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Try sends a request. headers are names and values by turns, and an empty value removes the header.
func (c Caller) Try(method, path, body string, headers ...string) (Response, error) {
	request, err := http.NewRequest(method, c.URL+path, strings.NewReader(body))
	if err != nil {
		return Response{}, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	for ; len(headers) > 0; headers = headers[2:] {
		if request.Header.Set(headers[0], headers[1]); headers[1] == "" {
			request.Header.Del(headers[0])
		}
	}
	response, err := cmp.Or(c.Client, defaultClient).Do(request)
	if err != nil {
		return Response{}, err
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(response.Body)
	return Response{response.StatusCode, response.Header, JSON(data), c.T}, err
}

// Do is Try for a request that must get a response.
func (c Caller) Do(method, path, body string, headers ...string) Response {
	c.T.Helper()
	response, err := c.Try(method, path, body, headers...)
	require.NoError(c.T, err)
	return response
}

// Post is Do.
func (c Caller) Post(path, body string, headers ...string) Response {
	c.T.Helper()
	return c.Do("POST", path, body, headers...)
}

// Get is Do.
func (c Caller) Get(path string, headers ...string) Response {
	c.T.Helper()
	return c.Do("GET", path, "", headers...)
}

// Want requires a status.
func (r Response) Want(status int) Response {
	r.t.Helper()
	require.Equal(r.t, status, r.Status, r.Body)
	return r
}

// WantError requires CAMARA's error, with a message that holds the given words.
func (r Response) WantError(status int, code string, words ...string) Response {
	r.t.Helper()
	require.Equal(r.t, fmt.Sprint(status, " ", status, " ", code), fmt.Sprint(r.Status, " ", r.Body.Get("status"), " ", r.Body.Get("code")), r.Body)
	require.NotEmpty(r.t, r.Body.Get("message"))
	for _, word := range words {
		require.Contains(r.t, r.Body.Get("message"), word)
	}
	return r
}

// Ingest posts records that must all be accepted.
func (c Caller) Ingest(records ...string) {
	c.T.Helper()
	outcome := c.Post("/ingest/v1/attaches", strings.Join(records, "\n")).Want(200).Body
	require.JSONEq(c.T, fmt.Sprintf(`{"accepted":%d,"rejected":[]}`, len(records)), string(outcome))
}

// SwapAPI and SubscriptionAPI are the paths for a kind of swap, "device" or "sim".
var (
	SwapAPI         = map[string]string{"device": "/device-swap/v1", "sim": "/sim-swap/v2"}
	SubscriptionAPI = map[string]string{"device": "/device-swap-subscriptions/v0.1/subscriptions", "sim": "/sim-swap-subscriptions/v0.3/subscriptions"}
)

// About returns the body of a request about a line.
func About(number string) string { return `{"phoneNumber":"` + number + `"}` }

// Check asks check, and returns "true", "false", or the error's code.
func (c Caller) Check(kind, number string) string {
	c.T.Helper()
	body := c.Post(SwapAPI[kind]+"/check", About(number)).Body
	return body.Get("swapped") + body.Get("code")
}

// AwaitCheck waits for an answer of Check.
func (c Caller) AwaitCheck(kind, number, want string) {
	c.T.Helper()
	Await(c.T, "check about "+number+" says "+want, func() bool { return c.Check(kind, number) == want })
}

// Date asks retrieve-date, and returns the date, "null", or the error's code.
func (c Caller) Date(kind, number string) string {
	c.T.Helper()
	body := c.Post(SwapAPI[kind]+"/retrieve-date", About(number)).Body
	return body.Get("latestDeviceChange") + body.Get("latestSimChange") + body.Get("code")
}

// Subscription returns the body that subscribes. config and more are further members, each starting with a comma.
func Subscription(kind, number, sink, config, more string) string {
	detail := "{}"
	if number != "" {
		detail = About(number)
	}
	return fmt.Sprintf(`{"protocol":"HTTP","sink":%q,"types":["org.camaraproject.%s-swap-subscriptions.v0.swapped"],"config":{"subscriptionDetail":%s%s}%s}`,
		sink, kind, detail, config, more)
}

// Subscribe returns the id of a new subscription.
func (c Caller) Subscribe(kind, number, sink, config string) string {
	c.T.Helper()
	return c.Post(SubscriptionAPI[kind], Subscription(kind, number, sink, config, "")).Want(201).Body.Get("id")
}
