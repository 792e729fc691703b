package brokers

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"swapd/test/rig"
)

func TestALeaderThatIsCutOffFromTheControllerIsLeft(t *testing.T) {
	kafka, sink, cluster := rig.NewThreeBrokers(t), rig.NewSink(t), rig.Name()
	brokers := kafka.Brokers()
	stale := brokers[0]
	topic := feedOn(kafka, brokers)
	kafka.CreateTopicOn(commands(cluster), brokers, "min.insync.replicas", "2")
	single := startNode(t, stale.Address, topic)
	a, b := startNode(t, stale.Address, topic, "--cluster", cluster), startNode(t, stale.Address, topic, "--cluster", cluster)
	a.App.Subscribe("device", line, sink.URL, "")

	// This node is cut off together with the broker, and hears nobody else.
	proxies := []*rig.Proxy{brokers[0].Proxy(), brokers[1].Proxy(), brokers[2].Proxy()}
	stranded := startNode(t, proxies[0].Address, topic)
	proxies[1].Cut()
	proxies[2].Cut()
	stale.Isolate()
	stale.AwaitFenced()

	rig.ProduceWith(t, brokers[1].Producer(), topic, 0, newPhone())
	requireNoLateNo(t, single, "true")
	requireNoLateNo(t, a, "true")
	requireNoLateNo(t, stranded, "UNAVAILABLE")
	require.Contains(t, stranded.Status().Get("reason"), "confirm who leads it")
	sink.Await(1)
	a.AwaitReady()
	a.CLI("client", "add", "added-meanwhile")
	rig.Await(t, "the other node has the write", func() bool { return b.Try("", "client", "update", "added-meanwhile", "--rate-limit", "5").Code == 0 })

	// These nodes have read records of an epoch that the old leader has never heard of. That is no loss.
	for _, s := range []*rig.Server{single, a} {
		s.Crash()
		require.Empty(t, s.Status().Items("gaps"))
	}
	single.Stop()
	single.Args = stranded.Args
	single.Start()
	rig.Await(t, "it has asked the old leader", func() bool { return single.Status().Get("partitions.0.trouble") != "" })
	proxies[1].Mend()
	proxies[2].Mend()
	single.AwaitReady()
	stranded.App.AwaitCheck("device", line, "true")
}

func TestAPartitionUnderItsMinimumOfReplicasIsStale(t *testing.T) {
	kafka := rig.NewThreeBrokers(t)
	leader, follower := kafka.Brokers()[0], kafka.Brokers()[1]
	topic := feedOn(kafka, []*rig.Broker{leader, follower}, "min.insync.replicas", "2")
	s := startNode(t, kafka.Address, topic)
	lenient := startNode(t, kafka.Address, feedOn(kafka, []*rig.Broker{leader, follower}, "min.insync.replicas", "1"))

	follower.Stop()
	s.App.AwaitCheck("device", line, "UNAVAILABLE")
	require.Contains(t, s.Status().Get("reason"), "only 1 of its 2 replicas are in sync, and min.insync.replicas is 2")
	rig.ProduceWith(t, leader.Producer(kgo.RequiredAcks(kgo.LeaderAck()), kgo.DisableIdempotentWrite()), topic, 0, newPhone())
	s.AwaitStatus("partitions.0.lag", "1")
	lenient.App.AwaitCheck("device", line, "false")

	follower.Start()
	requireNoLateNo(t, s, "true")
	s.AwaitReady()
}

func TestARecordThatWaitsForAFrozenReplicaIsNotDenied(t *testing.T) {
	kafka := rig.NewThreeBrokers(t)
	brokers := kafka.Brokers()
	topic := feedOn(kafka, brokers)
	s := startNode(t, brokers[0].Address, topic)
	producer := brokers[0].Producer(kgo.RequiredAcks(kgo.LeaderAck()), kgo.DisableIdempotentWrite())
	rig.ProduceWith(t, producer, topic, 0, settled)

	brokers[2].Pause() // For some seconds it still counts as in sync.
	rig.ProduceWith(t, producer, topic, 0, newPhone())
	requireNoLateNo(t, s, "true")
}

func TestTheDeathOfTheOnlySeedStopsNothing(t *testing.T) {
	kafka, sink := rig.NewThreeBrokers(t), rig.NewSink(t)
	seed := kafka.Brokers()[2]
	topic := feedOn(kafka, append([]*rig.Broker{seed}, seed.Others()...))
	s := startNode(t, seed.Address, topic, "--cluster", rig.Name())

	seed.Kill()
	seed.AwaitFenced()
	rig.ProduceWith(t, seed.Others()[0].Producer(), topic, 0, rig.Attach(other, 1, 1, time.Now()))
	s.App.AwaitCheck("device", other, "true")
	s.App.AwaitCheck("device", line, "false")
	s.App.Subscribe("device", line, sink.URL, "")
	s.App.Ingest(newPhone())
	sink.Await(1)
}

func TestAnIdlePartitionThatMovesBetweenDisksHasLostNothing(t *testing.T) {
	kafka, cluster := rig.NewThreeBrokers(t), rig.Name()
	brokers := kafka.Brokers()
	topic := feedOn(kafka, brokers)
	kafka.CreateTopicOn(commands(cluster), brokers, "min.insync.replicas", "2")
	s := startNode(t, kafka.Address, topic, "--cluster", cluster)
	s.AwaitStatus("shares", "64")

	// Retention empties both topics. With their records gone, the move forgets their leader epochs.
	for _, name := range []string{topic, commands(cluster)} {
		kafka.DeleteAll(name)
		for _, disk := range []string{"data", "data2", "data"} {
			moveTo(t, kafka, brokers[0], name, filepath.Join(brokers[0].Dir(), disk))
		}
	}
	for range 2 {
		moved := time.Now()
		rig.Await(t, "it has read to the end again", func() bool {
			require.False(t, s.Exited())
			return s.Status().Get("partitions.1.readThrough") > rig.Stamp(moved)
		})
		require.Empty(t, s.Status().Items("gaps"))
		s.Crash()
	}
	s.CLI("client", "add", "added-afterwards")
	kafka.Produce(topic, 0, newPhone())
	requireNoLateNo(t, s, "true")
}

func moveTo(t *testing.T, kafka *rig.Kafka, broker *rig.Broker, topic, disk string) {
	var partition kadm.TopicsSet
	partition.Add(topic, 0)
	_, err := kafka.Admin.AlterBrokerReplicaLogDirs(t.Context(), broker.ID, kadm.AlterReplicaLogDirsReq{disk: partition})
	require.NoError(t, err)
	rig.Await(t, "the partition has moved", func() bool {
		disks, err := kafka.Admin.DescribeBrokerLogDirs(t.Context(), broker.ID, partition)
		replica, there := disks.Lookup(disk, topic, 0)
		return err == nil && there && !replica.IsFuture
	})
}
