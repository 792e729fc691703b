// Package e2e tests the built binary from outside.
package e2e

import (
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	day   = 24 * time.Hour
	month = 30 * day

	swapped = "org.camaraproject.device-swap-subscriptions.v0.swapped"
	ended   = "org.camaraproject.device-swap-subscriptions.v0.subscription-ended"
)

var (
	line, other = rig.Number(1), rig.Number(2)
	longAgo     = rig.Ago(month)
	// settled is a line that has had its phone and SIM for a month, and newPhone its swap.
	settled = rig.Attach(line, 1, 1, longAgo)
)

func newPhone(n int) string { return rig.Attach(line, n, 1, time.Now()) }

func TestKafkaAnAttachBecomesAnAnswerAndAnEventThatSurviveACrash(t *testing.T) {
	t.Parallel()
	kafka, sink := rig.NewKafka(t), rig.NewSink(t)
	topic := kafka.Topic(3)
	s := rig.Start(t, kafka.Flags(topic)...)

	kafka.Produce(topic, 0, settled)
	s.App.AwaitCheck("device", line, "false")
	id := s.App.Subscribe("device", line, sink.URL, "")
	at := time.Now().Truncate(100 * time.Millisecond)
	kafka.Produce(topic, 2, "not a record", rig.Attach(line, 2, 1, at))

	event := sink.Await(1)[0]
	require.Equal(t, []string{swapped, "1.0", rig.Stamp(at), id, line},
		[]string{event.Get("type"), event.Get("specversion"), event.Get("time"), event.Get("data.subscriptionId"), event.Get("data.phoneNumber")})
	require.Equal(t, "application/cloudevents+json", sink.Requests()[0].Header.Get("Content-Type"))

	for range 2 {
		require.Equal(t, "true", s.App.Check("device", line))
		require.Equal(t, rig.Stamp(at), s.App.Date("device", line))
		require.Equal(t, "false", s.App.Check("sim", line))
		s.Crash()
	}
	require.Equal(t, "0", s.Status().Get("accepted"), "it goes on from its stored offsets")
	s.Drain()
	for _, again := range sink.Events() {
		require.Equal(t, event, again)
	}
	s.Stop()
	require.NotContains(t, s.Output(), line[1:])
}

func TestKafkaTakesKcatAsAProducer(t *testing.T) {
	t.Parallel()
	needs(t, "kcat")
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(3)
	s := rig.Start(t, kafka.Flags(topic)...)
	kcat := exec.CommandContext(t.Context(), "kcat", "-P", "-b", kafka.Address, "-t", topic)
	kcat.Stdin = strings.NewReader(settled + "\n" + newPhone(2) + "\n")
	out, err := kcat.CombinedOutput()
	require.NoError(t, err, string(out))
	s.App.AwaitCheck("device", line, "true")
}

// needs skips the test if a program is not installed. In CI that is a failure.
func needs(t *testing.T, programs ...string) string {
	t.Helper()
	for _, program := range programs {
		if path, err := exec.LookPath(program); err == nil {
			return path
		}
	}
	require.Empty(t, os.Getenv("SWAPD_TEST_NO_SKIP"), "%s is not installed", programs[0])
	t.Skipf("install %s to run this test", programs[0])
	return ""
}

// python returns an interpreter that has the packages in testdata/requirements.txt, or skips the test.
func python(t *testing.T) string {
	t.Helper()
	interpreter := os.Getenv("SWAPD_TEST_PYTHON")
	if interpreter == "" {
		require.Empty(t, os.Getenv("SWAPD_TEST_NO_SKIP"), "SWAPD_TEST_PYTHON is not set")
		t.Skip("set SWAPD_TEST_PYTHON to a Python that has the packages in testdata/requirements.txt")
	}
	return interpreter
}
