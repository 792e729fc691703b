// Package brokers tests the built binary on a replicated Kafka cluster whose brokers fail. It needs the three brokers
// of scripts/kafka.sh.
package brokers

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func TestMain(m *testing.M) {
	if os.Getenv("SWAPD_TEST_BROKERS") == "" {
		m.Run() // Every test skips, so there is no need to build swapd.
		return
	}
	rig.Main(m)
}

const maxLag = 2 * time.Second

var (
	line, other = rig.Number(1), rig.Number(2)
	// settled is a line that has had its phone and SIM for a month.
	settled = rig.Attach(line, 1, 1, rig.Ago(30*24*time.Hour))
)

func newPhone() string { return rig.Attach(line, 2, 1, time.Now()) }

// feedOn returns a topic on some brokers that holds the settled line.
func feedOn(kafka *rig.Kafka, brokers []*rig.Broker, settings ...string) string {
	topic := rig.Name()
	kafka.CreateTopicOn(topic, brokers, settings...)
	kafka.Produce(topic, 0, settled)
	return topic
}

func newNode(t *testing.T, brokers, topic string, flags ...string) *rig.Server {
	s := rig.New(t, slices.Concat(rig.LocalSinks, []string{"--brokers", brokers, "--topic", topic, "--max-lag", maxLag.String()}, flags)...)
	s.Env = []string{"SWAPD_CLUSTER_KEY=a cluster key of at least 32 characters"}
	return s
}

func startNode(t *testing.T, brokers, topic string, flags ...string) *rig.Server {
	s := newNode(t, brokers, topic, flags...)
	s.Crash()
	return s
}

// requireNoLateNo asks about a swap that has just been published, until the answer is the one wanted. A no is allowed
// only within --max-lag.
func requireNoLateNo(t *testing.T, s *rig.Server, want string) {
	t.Helper()
	published := time.Now()
	rig.Await(t, "check says "+want, func() bool {
		late := time.Since(published) > maxLag
		answer := s.App.Check("device", line)
		require.False(t, late && answer == "false", "a wrong no, %v after the swap", time.Since(published))
		return answer == want
	})
}

func commands(cluster string) string { return "swapd." + cluster + ".commands" }
func attaches(cluster string) string { return "swapd." + cluster + ".attaches" }
