package rig

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Broker is one of the brokers of scripts/kafka.sh. Each of its faults is undone when the test ends.
type Broker struct {
	ID      int32
	Address string

	kafka *Kafka
}

// NewThreeBrokers returns the cluster of "scripts/kafka.sh three" once all of it is up, or skips the test. A test that
// harms a broker must not run in parallel.
func NewThreeBrokers(t testing.TB) *Kafka {
	if strings.Count(os.Getenv("SWAPD_TEST_BROKERS"), ",") != 2 {
		t.Skip("this needs the three brokers of scripts/kafka.sh")
	}
	k := NewKafka(t)
	for _, b := range k.Brokers() {
		Await(t, "all brokers are up", func() bool {
			metadata, err := b.metadata()
			return err == nil && len(metadata.Brokers) == 3
		})
	}
	return k
}

// Brokers returns the brokers, in the order of their ids.
func (k *Kafka) Brokers() (brokers []*Broker) {
	for i, address := range strings.Split(k.Address, ",") {
		brokers = append(brokers, &Broker{int32(i + 1), address, k})
	}
	return brokers
}

// Listener returns the address of one of the broker's listeners.
func (b *Broker) Listener(offset int) string {
	host, port, _ := net.SplitHostPort(b.Address)
	base, _ := strconv.Atoi(port)
	return net.JoinHostPort(host, strconv.Itoa(base+offset))
}

// Proxy returns a proxy on the address that the broker gives to the clients of its proxied listener.
func (b *Broker) Proxy() *Proxy {
	return newProxy(b.kafka.t, map[string]string{b.Listener(6): b.Listener(5)})
}

// Dir returns the broker's folder.
func (b *Broker) Dir() string { return filepath.Join(b.kafka.ScriptDir(), strconv.Itoa(int(b.ID))) }

func (b *Broker) harm(verb string, undo func()) {
	b.kafka.t.Cleanup(undo)
	runScript(b.kafka.t, verb, b.Dir())
}

// Stop shuts the broker down in good order.
func (b *Broker) Stop() { b.harm("stop", b.Start) }

// Kill is kill -9.
func (b *Broker) Kill() { b.harm("kill", b.Start) }

// Start undoes Stop and Kill.
func (b *Broker) Start() { runScript(b.kafka.t, "start", b.Dir()) }

// Isolate cuts the broker off from the controller. It goes on serving clients with what it last knew.
func (b *Broker) Isolate() { b.harm("isolate", b.Reconnect) }

// Reconnect undoes Isolate.
func (b *Broker) Reconnect() { runScript(b.kafka.t, "reconnect", b.Dir()) }

// Pause freezes the broker. Its ports go on accepting connections.
func (b *Broker) Pause() {
	b.kafka.t.Cleanup(b.Resume)
	b.signal("-STOP")
}

// Resume undoes Pause.
func (b *Broker) Resume() { b.signal("-CONT") }

func (b *Broker) signal(name string) {
	pid, err := os.ReadFile(filepath.Join(b.Dir(), "pid"))
	require.NoError(b.kafka.t, err)
	require.NoError(b.kafka.t, exec.Command("kill", name, strings.TrimSpace(string(pid))).Run())
}

// metadata returns what this very broker says.
func (b *Broker) metadata(topics ...string) (*kmsg.MetadataResponse, error) {
	client, err := kgo.NewClient(kgo.SeedBrokers(b.Address))
	if err != nil {
		return nil, err
	}
	defer client.Close()
	request := kmsg.NewPtrMetadataRequest()
	request.Topics = []kmsg.MetadataRequestTopic{}
	for _, name := range topics {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	return request.RequestWith(ctx, client.SeedBrokers()[0])
}

// Others returns the other two brokers.
func (b *Broker) Others() []*Broker {
	return slices.DeleteFunc(b.kafka.Brokers(), func(other *Broker) bool { return other.ID == b.ID })
}

// AwaitFenced waits until the others have heard that the controller has given the broker up.
func (b *Broker) AwaitFenced() {
	b.kafka.t.Helper()
	for _, other := range b.Others() {
		Await(b.kafka.t, "the broker is fenced", func() bool {
			metadata, err := other.metadata()
			return err == nil && !slices.ContainsFunc(metadata.Brokers, func(listed kmsg.MetadataResponseBroker) bool { return listed.NodeID == b.ID })
		})
	}
}

// Producer returns a client that starts from this broker.
func (b *Broker) Producer(options ...kgo.Opt) *kgo.Client {
	return b.kafka.Producer(append(options, kgo.SeedBrokers(b.Address))...)
}

// AwaitInSync waits until every broker says that all replicas of a topic are in sync.
func (k *Kafka) AwaitInSync(topic string) {
	k.t.Helper()
	for _, b := range k.Brokers() {
		Await(k.t, "all replicas are in sync", func() bool {
			metadata, err := b.metadata(topic)
			return err == nil && len(metadata.Topics[0].Partitions) > 0 &&
				!slices.ContainsFunc(metadata.Topics[0].Partitions, func(p kmsg.MetadataResponseTopicPartition) bool { return len(p.ISR) < len(p.Replicas) })
		})
	}
}

// CreateTopicOn creates a topic of one partition on some brokers, the first of which leads it. settings are names and
// values by turns.
func (k *Kafka) CreateTopicOn(name string, brokers []*Broker, settings ...string) {
	k.t.Helper()
	topic := kmsg.CreateTopicsRequestTopic{Topic: name, NumPartitions: -1, ReplicationFactor: -1}
	topic.ReplicaAssignment = make([]kmsg.CreateTopicsRequestTopicReplicaAssignment, 1)
	for _, b := range brokers {
		topic.ReplicaAssignment[0].Replicas = append(topic.ReplicaAssignment[0].Replicas, b.ID)
	}
	for ; len(settings) > 0; settings = settings[2:] {
		topic.Configs = append(topic.Configs, kmsg.CreateTopicsRequestTopicConfig{Name: settings[0], Value: &settings[1]})
	}
	request := kmsg.NewPtrCreateTopicsRequest()
	request.Topics = append(request.Topics, topic)
	response, err := request.RequestWith(context.Background(), k.producer)
	require.NoError(k.t, err)
	require.Zero(k.t, response.Topics[0].ErrorCode)
	k.AwaitInSync(name)
}

// ElectPreferredLeaders gives the brokers that have come back their partitions to lead again, as far as it can.
func (k *Kafka) ElectPreferredLeaders() {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	_, _ = k.Admin.ElectLeaders(ctx, kadm.ElectPreferredReplica, nil)
}
