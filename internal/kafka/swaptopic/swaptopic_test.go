package swaptopic

import (
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
	"swapd/internal/storage/store/storetest"
	"swapd/internal/worker/shard"
	"swapd/test/rig"
)

// node is a Publisher in a cluster, whose steps the test takes.
type node struct {
	*Publisher
	t         *testing.T
	kafka     *rig.Kafka
	watermark time.Time
}

func newNode(t *testing.T, shards uint64) *node {
	n := &node{t: t, kafka: rig.NewKafka(t), watermark: time.Now()}
	topic := n.kafka.Topic(1)
	client, err := broker.New(broker.Config{Brokers: []string{n.kafka.Address}}, topic)
	require.NoError(t, err)
	t.Cleanup(client.Close)
	db := storetest.Open(t, t.TempDir())
	lines, err := detector.Open(db, detector.Config{})
	require.NoError(t, err)
	n.Publisher = New(cmdlog.New(db), Config{
		Topic: topic, Client: client, Lines: lines, InCluster: true, Shards: &shard.Assignment{},
		Watermark: func() time.Time { return n.watermark }, Log: slog.New(slog.DiscardHandler),
	})
	n.config.Shards.Set(shards)
	return n
}

// detect queues one swap, as if it had been detected some time ago.
func (n *node) detect(number ident.Number, ago time.Duration) {
	require.NoError(n.t, n.config.Lines.Record([]ident.Attach{{Number: number, SIM: 1010123456789, Time: ident.Now()}}, nil))
	require.NoError(n.t, n.db.Update(func(tx *store.Tx) error {
		key := store.Uint(uint64(counters.Count(tx, segmentCount, 0)))
		latest, _ := queue.Get(tx, key)
		latest.Detected = latest.Detected.Add(-ago)
		queue.Put(tx, key, latest)
		return nil
	}))
}

// settle takes steps until there is nothing to do at once, and returns how many swaps are published and how many wait.
func (n *node) settle() (published, waiting int) {
	for pause := time.Duration(0); pause == 0; {
		var err error
		pause, err = n.step(n.t.Context())
		require.NoError(n.t, err)
	}
	backlog, err := n.Backlog()
	require.NoError(n.t, err)
	return len(n.kafka.ReadAll(n.config.Topic)), int(backlog.Swaps)
}

func (n *node) requireSettled(published, waiting int) {
	n.t.Helper()
	gotPublished, gotWaiting := n.settle()
	require.Equal(n.t, [2]int{published, waiting}, [2]int{gotPublished, gotWaiting}, "published, and waiting")
}

func TestAStandbyDropsOnlyWhatAReportCoversByAMargin(t *testing.T) {
	n := newNode(t, 0)
	n.detect(447700900001, clockMargin+10*time.Second)
	n.detect(447700900002, clockMargin-20*time.Second)
	n.requireSettled(0, 2)
	require.NoError(t, n.report(report{ident.Now()}))
	n.requireSettled(0, 1)
}

func TestAStandbyPublishesWhatNoReportHasCoveredInTime(t *testing.T) {
	n := newNode(t, 0)
	n.detect(447700900001, takeOverAfter+time.Second)
	n.requireSettled(1, 0)
	n.detect(447700900002, takeOverAfter-30*time.Second)
	n.requireSettled(1, 1)
}

func TestThePublisherReportsOnlyWhatKafkaHasTaken(t *testing.T) {
	n := newNode(t, shard.All)
	n.detect(447700900001, 0)
	topic := n.config.Topic
	n.config.Topic = "no such name!"
	_, err := n.step(t.Context())
	require.Error(t, err)
	require.Zero(t, n.reported)

	n.config.Topic = topic
	n.requireSettled(1, 0)
	require.Equal(t, ident.At(n.watermark), n.reported.Before)
}

func TestAnErasedLineLeavesTheQueue(t *testing.T) {
	n := newNode(t, shard.All)
	n.detect(447700900001, 0)
	n.detect(447700900002, 0)
	require.NoError(t, n.db.Update(func(tx *store.Tx) error {
		Erase(tx, 447700900001, ident.Now())
		return nil
	}))
	n.requireSettled(1, 0)
}
