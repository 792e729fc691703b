package rig

import (
	"cmp"
	"context"
	"crypto/rand"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
)

// Kafka is a broker: the one in SWAPD_TEST_BROKERS, or else an embedded one of the test's own. Records are
// produced with franz-go, which shares no code with the way swapd reads them.
type Kafka struct {
	Address string
	Admin   *kadm.Client
	// Embedded is nil for a real broker.
	Embedded *kfake.Cluster

	t        testing.TB
	producer *kgo.Client
	options  []kfake.Opt
	// behind says, for each address of a proxy, where a broker listens for the connections that come through it.
	behind map[string]string
}

// realKafka reports whether tests run against a real broker.
func realKafka() bool { return os.Getenv("SWAPD_TEST_BROKERS") != "" }

// NewKafka returns a broker.
func NewKafka(t testing.TB) *Kafka { return newKafka(t, false, false) }

// NewRestartableKafka returns a broker that can be restarted. A test that does must not run in parallel.
func NewRestartableKafka(t testing.TB) *Kafka { return newKafka(t, true, false) }

// NewProxiedKafka also returns a proxy, through which a client that is given its address makes every
// connection. A test that uses one must not run in parallel.
func NewProxiedKafka(t testing.TB) (*Kafka, *Proxy) {
	k := newKafka(t, true, true)
	return k, newProxy(t, k.behind)
}

func newKafka(t testing.TB, restartable, proxied bool) *Kafka {
	k := &Kafka{t: t, Address: os.Getenv("SWAPD_TEST_BROKERS"), behind: map[string]string{}}
	if !realKafka() {
		k.Address = FreeAddress()
		front := k.Address
		if proxied {
			front = FreeAddress()
		}
		k.behind[front] = k.Address
		k.options = []kfake.Opt{kfake.NumBrokers(1), kfake.ListenFn(listenBehind(front, k.Address))}
		if restartable {
			k.options = append(k.options, kfake.DataDir(t.TempDir()))
		}
		k.Start()
		t.Cleanup(func() { k.Embedded.Close() })
	} else if restartable {
		k.ScriptDir()
		for _, b := range k.Brokers() {
			k.behind[b.Listener(6)] = b.Listener(5)
		}
	}
	k.producer = k.Producer()
	k.Admin = kadm.NewClient(k.producer)
	return k
}

// advertised makes the embedded broker give out its proxy's address.
type advertised struct {
	net.Listener
	address net.Addr
}

func (a advertised) Addr() net.Addr { return a.address }

func listenBehind(front, behind string) func(network, address string) (net.Listener, error) {
	return func(network, _ string) (net.Listener, error) {
		listener, err := listenAgain(behind)
		address, _ := net.ResolveTCPAddr(network, front)
		return advertised{listener, address}, err
	}
}

// ScriptDir returns the folder of the broker that scripts/kafka.sh started, or skips the test.
func (k *Kafka) ScriptDir() string {
	dir := os.Getenv("SWAPD_TEST_KAFKA_DIR")
	if dir == "" || !realKafka() {
		k.t.Skip("this needs the broker of scripts/kafka.sh")
	}
	return dir
}

// Listener returns the address of one of the first broker's listeners.
func (k *Kafka) Listener(offset int) string { return k.Brokers()[0].Listener(offset) }

// Stop stops the broker, and Start starts it with the data that it had.
func (k *Kafka) Stop() {
	if realKafka() {
		k.script("stop")
		k.t.Cleanup(k.Start)
	} else {
		k.Embedded.Close()
	}
}

// Start undoes Stop.
func (k *Kafka) Start() {
	if realKafka() {
		k.script("start")
		return
	}
	var err error
	k.Embedded, err = kfake.NewCluster(k.options...)
	require.NoError(k.t, err)
}

func (k *Kafka) script(verb string) {
	runScript(k.t, verb, k.ScriptDir())
}

func runScript(t testing.TB, verb, dir string) {
	out, err := exec.Command(filepath.Join(Root(), "scripts", "kafka.sh"), verb, dir).CombinedOutput()
	require.NoError(t, err, string(out))
}

// Producer returns a client that reaches the broker directly, and writes to the partition that a record names.
func (k *Kafka) Producer(options ...kgo.Opt) *kgo.Client {
	client, err := kgo.NewClient(append([]kgo.Opt{
		kgo.SeedBrokers(strings.Split(k.Address, ",")...), kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerLinger(0),
		kgo.MetadataMinAge(50 * time.Millisecond), kgo.UnknownTopicRetries(100),
		kgo.Dialer(func(ctx context.Context, network, address string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, cmp.Or(k.behind[address], address))
		}),
	}, options...)...)
	require.NoError(k.t, err)
	k.t.Cleanup(client.Close)
	return client
}

// Name returns a name that no other test uses.
func Name() string { return "t" + strings.ToLower(rand.Text()[:12]) }

// Topic creates a topic with a new name. settings are names and values by turns.
func (k *Kafka) Topic(partitions int32, settings ...string) string {
	name := Name()
	k.CreateTopic(name, partitions, settings...)
	return name
}

// CreateTopic creates a topic with a replica on every broker.
func (k *Kafka) CreateTopic(name string, partitions int32, settings ...string) {
	k.t.Helper()
	config := map[string]*string{}
	for ; len(settings) > 0; settings = settings[2:] {
		config[settings[0]] = &settings[1]
	}
	_, err := k.Admin.CreateTopic(context.Background(), partitions, int16(len(k.Brokers())), config, name)
	require.NoError(k.t, err)
	Await(k.t, "the topic has leaders", func() bool {
		ends, err := k.Admin.ListEndOffsets(context.Background(), name)
		return err == nil && ends.Error() == nil && len(ends[name]) == int(partitions)
	})
}

// Produce returns once the records are acknowledged.
func (k *Kafka) Produce(topic string, partition int32, values ...string) {
	k.t.Helper()
	ProduceWith(k.t, k.producer, topic, partition, values...)
}

// ProduceWith is Produce through a client of the test's own.
func ProduceWith(t testing.TB, producer *kgo.Client, topic string, partition int32, values ...string) {
	t.Helper()
	var records []*kgo.Record
	for _, value := range values {
		records = append(records, &kgo.Record{Topic: topic, Partition: partition, Value: []byte(value)})
	}
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	require.NoError(t, producer.ProduceSync(ctx, records...).FirstErr())
}

// DeleteAll deletes the records that a topic has now, as retention would.
func (k *Kafka) DeleteAll(topic string) {
	k.t.Helper()
	ends, err := k.Admin.ListEndOffsets(context.Background(), topic)
	require.NoError(k.t, err)
	deleted, err := k.Admin.DeleteRecords(context.Background(), ends.Offsets())
	require.NoError(k.t, err)
	require.NoError(k.t, deleted.Error())
}

// Flags returns the flags that make a server read a topic.
func (k *Kafka) Flags(topic string, more ...string) []string {
	return append([]string{"--brokers", k.Address, "--topic", topic}, more...)
}

// ReadAll returns the records that a topic has now.
func (k *Kafka) ReadAll(topic string) (records []*kgo.Record) {
	k.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	ends, err := k.Admin.ListEndOffsets(ctx, topic)
	require.NoError(k.t, err)
	var count int64
	ends.Each(func(end kadm.ListedOffset) { count += max(0, end.Offset) })
	consumer := k.Producer(kgo.ConsumeTopics(topic))
	defer consumer.Close()
	for int64(len(records)) < count {
		fetches := consumer.PollFetches(ctx)
		require.NoError(k.t, fetches.Err())
		records = append(records, fetches.Records()...)
	}
	return records
}
