package e2e

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func TestTheAnswersTable(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, "--monitored-days", "20", "--number-prefix", "+4477009", "--exclude-prefix", "+44770090009")
	recent := rig.Ago(50 * time.Hour)
	const ported, foreign, excluded = "+33600000001", "+33600000002", "+447700900099"
	s.App.Ingest(rig.Attach(rig.Number(1), 1, 1, recent), rig.Attach(rig.Number(2), 1, 1, longAgo), rig.Attach(rig.Number(4), 1, 0, recent),
		rig.Attach(rig.Number(5), 0, 1, recent), rig.Attach(ported, 1, 1, recent), rig.Attach(excluded, 1, 1, recent))
	s.Feed("msisdn,imei\n"+rig.Number(3)+",350000000000010\n", "import", "--baseline", "--as-of", "80h", "-")

	const none = "SERVICE_NOT_APPLICABLE"
	for _, c := range []struct{ kind, number, check, date string }{
		{"device", rig.Number(1), "true", `{"latestDeviceChange":"` + rig.Stamp(recent) + `"}`},
		{"sim", ported, "true", `{"latestSimChange":"` + rig.Stamp(recent) + `"}`},
		{"sim", rig.Number(2), "false", `{"latestSimChange":null,"monitoredPeriod":20}`},
		{"device", rig.Number(3), "false", `{"latestDeviceChange":null,"monitoredPeriod":3}`},
		{"sim", rig.Number(4), none, `{"latestSimChange":null}`},
		{"device", rig.Number(5), none, none},
		{"sim", rig.Number(6), none, none},
		{"device", foreign, "IDENTIFIER_NOT_FOUND", "IDENTIFIER_NOT_FOUND"},
		{"device", excluded, none, none},
	} {
		require.Equal(t, c.check, s.App.Check(c.kind, c.number), c)
		require.Contains(t, s.App.Post(rig.SwapAPI[c.kind]+"/retrieve-date", rig.About(c.number)).Body, c.date, c)
	}

	for maxAge, want := range map[string]string{
		"49": "false", "51": "true", "51.0": "true", "480": "true", "481": "OUT_OF_RANGE", "2401": "OUT_OF_RANGE", "1e999": "OUT_OF_RANGE",
		"0": "INVALID_ARGUMENT", "-1": "INVALID_ARGUMENT", "1.5": "INVALID_ARGUMENT", "null": "INVALID_ARGUMENT", `"51"`: "INVALID_ARGUMENT",
	} {
		body := s.App.Post("/sim-swap/v2/check", `{"phoneNumber":"`+line+`","maxAge":`+maxAge+`}`).Body
		require.Equal(t, want, body.Get("swapped")+body.Get("code"), maxAge)
	}
}

func TestTheMonitoredPeriodIsFromOneTo999Days(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	for n, c := range [][2]string{{"2h", ""}, {"25h", "1"}, {"1500d", "999"}} {
		s.Feed("msisdn,imei\n"+rig.Number(n)+",350000000000010\n", "import", "--baseline", "--as-of", c[0], "-")
		body := s.App.Post("/device-swap/v1/retrieve-date", rig.About(rig.Number(n))).Want(200).Body
		require.Equal(t, "null "+c[1], body.Get("latestDeviceChange")+" "+body.Get("monitoredPeriod"))
	}
}

func TestBadRequestsGetAnErrorThatNamesTheCause(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled)
	const check = "/device-swap/v1/check"
	with := func(members string) string { return `{"phoneNumber":"` + line + `",` + members + `}` }
	for body, cause := range map[string]string{
		"": "JSON object", "[]": "JSON object", rig.About(line) + "x": "not valid JSON", with(`"maxAge":1,"maxAge":2`): "maxAge appears twice",
		with(`"max_age":2400`): "max_age is misspelled", with(`"note":1,"maxage":1`): "name is misspelled", `{"PhoneNumber":"` + line + `"}`: "misspelled", `{"phoneNumber":447700900001}`: "phoneNumber must be a string",
		rig.About(line[1:]): "phoneNumber must be a +", `{"phoneNumber":null}`: "must not be null",
		with(`"maxAgeHours":300`): "maxAgeHours is not a property", with(`"hours":300`): "hours is not", with(`"options":{"age":[3e2]}`): "options.age.0 is not",
		with(`"window":"300"`): "window is not", with(`"age":"300h"`): "age is not", with(`"period":"P13D"`): "period is not", with(`"maximumAge":"P30D"`): "maximumAge is not",
		with(`"x":` + strings.Repeat("[", 40) + strings.Repeat("]", 40)): "limit of 32",
	} {
		s.App.Post(check, body).WantError(400, "INVALID_ARGUMENT", cause)
	}
	s.App.Post(check, with(`"note":"extra members are allowed","message":"4 of them","language":"en","reference":"20260102030405"`)).Want(200)
	s.App.Post(check, with(`"maxAge":24,"amount":300`)).Want(200)
	s.App.Post(check, with(`"x":"`+strings.Repeat("x", 64<<10)+`"`)).WantError(413, "PAYLOAD_TOO_LARGE", "64 KiB")
	s.App.Post(check, "phoneNumber=1", "Content-Type", "application/x-www-form-urlencoded").WantError(415, "UNSUPPORTED_MEDIA_TYPE")
	s.App.Post(check+"?maxAge=300", rig.About(line)).WantError(400, "INVALID_ARGUMENT", "in the body")
	s.App.Post(check, "{}").WantError(422, "MISSING_IDENTIFIER")
	s.App.Get(check).WantError(405, "METHOD_NOT_ALLOWED", "POST")
	s.App.Post(check, rig.About(line), "x-correlator", "has a space").WantError(400, "INVALID_ARGUMENT", "x-correlator")

	for _, path := range []string{check, "/nowhere", "/healthz", "/oauth2/token"} {
		response := s.App.Post(path, rig.About(line), "x-correlator", "a-1:{b}")
		require.Equal(t, "a-1:{b} application/json", response.Header.Get("x-correlator")+" "+response.Header.Get("Content-Type"), path)
	}
	s.App.Get("/nowhere").WantError(404, "NOT_FOUND")
}

func TestAliasesReachTheSameHandlers(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(newPhone(1))
	for _, root := range []string{"/device-swap/vwip", "/device-swap/v0.2", "/deviceswap", "/v0/orgs/any-org/device-swap"} {
		require.Equal(t, "true", s.App.Post(root+"/check", rig.About(line)).Want(200).Body.Get("swapped"))
		require.Equal(t, s.App.Date("device", line), s.App.Post(root+"/retrieve-date", rig.About(line)).Body.Get("latestDeviceChange"))
	}
	s.App.Post("/device-swap/v0.2/check", rig.About(line[1:])).Want(200)
	id := s.App.Post("/simswap/subscriptions", rig.Subscription("sim", line, rig.NewSink(t).URL, "", "")).Want(201).Body.Get("id")
	s.App.Get(rig.SubscriptionAPI["sim"] + "/" + id).Want(200)
	s.App.Do("DELETE", "/simswap/subscriptions/"+id, "").Want(204)

	require.JSONEq(t, `{"code":"MISSING_IDENTIFIER","title":"Unprocessable Entity","ref":"r-1","details":"the access token names no line: send phoneNumber"}`,
		string(s.App.Post("/v0/orgs/o/device-swap/check", "{}", "x-correlator", "r-1").Want(422).Body))
	require.NotEmpty(t, s.App.Post("/v0/orgs/o/device-swap/nothing", "{}").Want(404).Body.Get("ref"))
}

func gzipped(t *testing.T, text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := w.Write([]byte(text))
	require.NoError(t, errors.Join(err, w.Close()))
	return out.String()
}

func TestIngestTakesWhatIsGoodAndNamesTheRest(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	const path = "/ingest/v1/attaches"
	for body, want := range map[string]string{
		settled + "\n\n{\"msisdn\":\n" + settled + "\nnonsense\n": "2 [3 5]",
		"[" + settled + `,{"imei":"1"},` + settled + "]":          "2 [2]",
		strings.ReplaceAll(settled, ",", ",\n  "):                 "1 []",
	} {
		for _, response := range []rig.Response{s.App.Post(path, body), s.App.Post(path, gzipped(t, body), "Content-Encoding", "gzip")} {
			require.Equal(t, want, fmt.Sprint(response.Want(200).Body.Get("accepted"), " ", rig.Each(response.Body.Items("rejected"), "line")))
		}
	}
	require.Contains(t, s.CLI("rejects"), "http:app")
	s.App.Post(path, gzipped(t, strings.Repeat(" ", 17<<20)), "Content-Encoding", "gzip").WantError(413, "PAYLOAD_TOO_LARGE", "16 MiB")
	s.App.Post(path+"?format=avro", settled).WantError(400, "INVALID_ARGUMENT", "radius")
	s.App.Post(path+"?format=", settled).WantError(400, "INVALID_ARGUMENT", "radius")
	s.As("app", "--phone", line).Post(path, settled).WantError(403, "PERMISSION_DENIED")

	before := rig.Stamp(time.Now())
	s.App.Post(path+"?format=udm", `[{"gpsi":"msisdn-`+other[1:]+`","timeStamp":"2099-01-01T00:00:00Z","report":{"newPei":"imei-350000000000020"}}]`).Want(200)
	require.InDelta(t, 1, metric(t, s, "swapd_attaches_retimed_total"), 0)
	s.Crash()
	require.GreaterOrEqual(t, s.App.Date("device", other), before, "a clock far ahead is replaced by the arrival")
	require.LessOrEqual(t, s.App.Date("device", other), rig.Stamp(time.Now()))
}
