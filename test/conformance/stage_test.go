package conformance

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"swapd/test/rig"
)

const (
	client           = "tester"
	purpose          = "dpv:FraudPreventionAndDetection"
	callback         = "https://tester.example/back"
	subscriberHeader = "X-Subscriber"
	monitoredDays    = 60

	foreignNumber  = "+33600000001"
	excludedNumber = "+447700999999"
)

// stage is the servers that all scenarios share. Each scenario has a line of its own.
type stage struct {
	// strict is for the scenarios about an operator that requires idDocument.
	usual, strict *rig.Server
	sink          *rig.Sink
	lines         int
	excepted      map[string]bool
}

func newStage(t *testing.T) *stage {
	flags := []string{
		"--number-prefix", "+44", "--exclude-prefix", excludedNumber, "--monitored-days", fmt.Sprint(monitoredDays), "--subscriber-header", subscriberHeader,
	}
	s := &stage{excepted: map[string]bool{}}
	var ca string
	s.sink, ca = rig.NewTLSSink(t)
	s.usual, s.strict = rig.Start(t, append(flags, "--sink-ca", ca)...), rig.Start(t, slices.Concat(flags, []string{"--require-id-document"})...)
	s.usual.CLI("client", "add", client, "--purpose", purpose+"=consent", "--callback-url", callback)
	s.usual.CLI("client", "add", "throttled", "--rate-limit", "0.001")
	return s
}

// need ends a step that cannot go on. Steps are written as plain sequences, and step turns this into their error.
func need(holds bool, format string, values ...string) {
	if !holds {
		for _, value := range values {
			format = strings.Replace(format, "%s", value, 1)
		}
		panic(failure{errors.New(format)})
	}
}

type failure struct{ error }

func must(err error) { need(err == nil, fmt.Sprint(err)) }

// call sends a request that arranges something, and must succeed.
func call(c rig.Caller, method, path, body string, headers ...string) rig.Response {
	response, err := c.Try(method, path, body, headers...)
	must(err)
	need(response.Status < 400 && len(response.Body.Items("rejected")) == 0, "%s %s gave %s", method, path, string(response.Body))
	return response
}

func await(what string, holds func() bool) {
	for deadline := time.Now().Add(rig.Timeout); !holds(); time.Sleep(5 * time.Millisecond) {
		need(time.Now().Before(deadline), "gave up waiting for %s", what)
	}
}
