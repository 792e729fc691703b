package e2e

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/storage/seal"
	"swapd/test/rig"
)

const clusterKey = "a cluster key of at least 32 characters"

type cluster struct {
	t                             *testing.T
	kafka                         *rig.Kafka
	name, brokers, feed, commands string
}

func newCluster(t *testing.T, kafka *rig.Kafka) cluster {
	name := rig.Name()
	return cluster{t, kafka, name, kafka.Address, kafka.Topic(2), "swapd." + name + ".commands"}
}

func (c cluster) admit(s *rig.Server, flags ...string) *rig.Server {
	s.Args = slices.Concat(rig.LocalSinks, []string{"--brokers", c.brokers, "--topic", c.feed, "--cluster", c.name}, flags)
	s.Env = []string{"SWAPD_CLUSTER_KEY=" + clusterKey}
	return s
}

func (c cluster) node(flags ...string) *rig.Server { return c.admit(rig.New(c.t), flags...) }

func (c cluster) start(flags ...string) *rig.Server {
	s := c.node(flags...)
	s.Crash()
	return s
}

func requireRefusal(t *testing.T, s *rig.Server, reason string) {
	t.Helper()
	s.Launch()
	require.Equal(t, 1, s.AwaitExit())
	require.Contains(t, s.Output(), reason)
}

func (c cluster) attaches() string { return "swapd." + c.name + ".attaches" }

// read returns the records of one of the cluster's topics.
func (c cluster) read(topic string) (records []string) {
	for _, record := range c.kafka.ReadAll(topic) {
		records = append(records, string(record.Value))
	}
	return records
}

func TestKafkaClusterNodesShareWritesTokensAndWork(t *testing.T) {
	t.Parallel()
	c, sink := newCluster(t, rig.NewKafka(t)), rig.NewSink(t)
	a, b := c.start(), c.start()
	onB := rig.Caller{T: t, URL: b.URL, Token: a.App.Token}
	const lines = 40
	for i := range lines {
		id := a.App.Post(deviceSubscriptions, rig.Subscription("device", rig.Number(i), sink.URL, "", credential("sink-token-123", time.Now().Add(day)))).Want(201).Body.Get("id")
		onB.Get(deviceSubscriptions + "/" + id).Want(200)
	}
	require.NotContains(t, strings.Join(c.read(c.commands), ""), "447700900", "the log is sealed")
	bank := register(t, a, "bank")
	bank.server = b
	bank.token("grant_type", "client_credentials").Want(200)

	a.AwaitStatus("shares", "32")
	b.AwaitStatus("shares", "32")
	swapMany(onB, lines, 1)
	require.Equal(t, "true", onB.Check("device", line))
	a.App.AwaitCheck("device", line, "true")
	sink.Await(lines)
	a.AwaitStatus("pendingEvents", "0")
	require.NotContains(t, []string{a.Status().Get("delivered"), b.Status().Get("delivered")}, "0")

	addCampaign(a, "prepaid", 100, time.Hour)
	require.Equal(t, 14, race([]rig.Caller{a.App, onB}, sponsored+"/sponsorship", sessionRequest(rig.NewSink(t).URL, 7), 40))

	a.Kill()
	killed := time.Now()
	swapMany(onB, lines, 2)
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(rig.Each(sink.Await(2*lines), "id")))), 2*lines)
	t.Logf("the dead node's events were delivered %v after it was killed", time.Since(killed))

	b.CLI("erase", line)
	a.Crash()
	a.App.AwaitCheck("device", line, "SERVICE_NOT_APPLICABLE")
	c.start().App.AwaitCheck("device", line, "SERVICE_NOT_APPLICABLE") // Even one that reads both topics from their start.
	a.Stop()
}

func TestKafkaClusterARepeatedCommandHasOneEffectAndANewerOneStopsTheNode(t *testing.T) {
	t.Parallel()
	c := newCluster(t, rig.NewKafka(t))
	s := c.start()
	s.App.Ingest(settled)
	addCampaign(s, "prepaid", 100, time.Hour)
	startSession(s.App, rig.NewSink(t).URL, 10).Want(201)
	log := c.read(c.commands)
	c.kafka.Produce(c.commands, 0, log...)
	require.Equal(t, "90", campaignStatus(s.App).Get("remainingDataVolume"))

	header := []byte(log[0][:17])
	future := `{"origin":"future","sequence":1,"commands":[{"name":"client.teleport/1","body":{}}]}`
	c.kafka.Produce(c.commands, 0, string(header)+string(seal.FromSecret(clusterKey).Derive("topics").Seal([]byte(future), header)))
	require.Equal(t, 1, s.AwaitExit())
	requireRefusal(t, s, "from a newer swapd")
}

func TestKafkaClusterRefusesANodeThatDoesNotFitAndSaysWhy(t *testing.T) {
	t.Parallel()
	c := newCluster(t, rig.NewKafka(t))
	first := c.start()

	stranger := c.node()
	stranger.Env = []string{"SWAPD_CLUSTER_KEY=another " + clusterKey}
	requireRefusal(t, stranger, "SWAPD_CLUSTER_KEY is not the key")
	c.admit(stranger).Crash() // With the right key the same folder will do.

	differing := c.node("--sim-overlap", "1h")
	requireRefusal(t, differing, `--sim-overlap is "1h0m0s" here and "168h0m0s" in the cluster`)
	c.admit(differing, "--sim-overlap", "1h", "--cluster-impose").Crash()
	first.Stop()
	requireRefusal(t, first, `--sim-overlap is "168h0m0s" here`)
	first.Args = nil
	requireRefusal(t, first, "belongs to the cluster")

	single := rig.Start(t)
	single.Stop()
	requireRefusal(t, c.admit(single), "filled outside the cluster")

	for complaint, create := range map[string]func(topic string){
		"exactly one partition": func(topic string) { c.kafka.CreateTopic(topic, 2) },
		"cleanup.policy":        func(topic string) { c.kafka.CreateTopic(topic, 1, "cleanup.policy", "compact") },
	} {
		unfit := newCluster(t, c.kafka)
		create(unfit.commands)
		requireRefusal(t, unfit.node(), complaint)
	}
}

func TestKafkaClusterGrowsFromASingleNodeAndFromSnapshots(t *testing.T) {
	t.Parallel()
	c, sink := newCluster(t, rig.NewKafka(t)), rig.NewSink(t)
	seed := rig.Start(t)
	seed.App.Ingest(settled)
	seed.App.Post(deviceSubscriptions, rig.Subscription("device", line, sink.URL, "", credential("sink-token-123", time.Now().Add(day)))).Want(201)
	c.admit(seed).Crash()
	requireRefusal(t, c.node(), "--bootstrap-from")
	stranger := c.node("--bootstrap-from", seed.AdminURL)
	stranger.Env = []string{"SWAPD_CLUSTER_KEY=another " + clusterKey}
	requireRefusal(t, stranger, "the peer has another SWAPD_CLUSTER_KEY")

	peer := c.start("--bootstrap-from", seed.AdminURL)
	seed.Stop()
	c.kafka.Produce(c.feed, 1, newPhone(2))
	require.Equal(t, "Bearer sink-token-123", sink.AwaitRequests(1)[0].Header.Get("Authorization"))
	require.Equal(t, rig.Stamp(longAgo), rig.Caller{T: t, URL: peer.URL, Token: seed.App.Token}.Date("sim", line))

	peer.CLI("client", "add", "added-while-away")
	peer.AwaitStatus("pendingEvents", "0")
	c.kafka.DeleteAll(c.commands)
	requireRefusal(t, seed, "no longer in Kafka")
	require.NoError(t, os.RemoveAll(seed.Data))
	c.admit(seed, "--bootstrap-from", peer.AdminURL).Crash()
	require.Contains(t, seed.CLI("client", "list"), "added-while-away")
}

func TestKafkaClusterWritesGet503WhileKafkaIsAway(t *testing.T) {
	kafka, proxy := rig.NewProxiedKafka(t)
	c, sink := newCluster(t, kafka), rig.NewSink(t)
	c.brokers = proxy.Address
	s := c.start("--max-lag", "2s")
	s.App.Ingest(settled, rig.Attach(other, 1, 1, time.Now()))
	bank := register(t, s, "bank")

	proxy.Cut()
	s.App.Post(deviceSubscriptions, rig.Subscription("device", line, sink.URL, "", "")).WantError(503, "UNAVAILABLE")
	s.Kill()
	s.Start()
	s.App.Post("/ingest/v1/attaches", newPhone(2)).WantError(503, "UNAVAILABLE")
	caller := bank.caller(bank.token("grant_type", "client_credentials"))
	require.Equal(t, "UNAVAILABLE true", caller.Check("device", line)+" "+caller.Check("device", other))

	proxy.Mend()
	s.App.AwaitCheck("device", line, "false")
	s.App.Subscribe("device", line, sink.URL, "")
	proxy.Stall()
	s.Stop()
}
