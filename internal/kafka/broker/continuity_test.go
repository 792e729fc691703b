package broker

import (
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"
)

// twoEpochs returns a partition with offsets 0 and 1 from leader epoch 0, and 2 to 5 from epoch 1.
func twoEpochs(t *testing.T, versions *kversion.Versions) (*kfake.Cluster, *Client, Metadata) {
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, "t"), kfake.MaxVersions(versions))
	require.NoError(t, err)
	t.Cleanup(cluster.Close)
	producer, err := kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...), kgo.DefaultProduceTopic("t"), kgo.ProducerLinger(0))
	require.NoError(t, err)
	defer producer.Close()
	for offset := range 6 {
		if offset == 2 {
			require.NoError(t, cluster.MoveTopicPartition("t", 0, 0))
		}
		require.NoError(t, producer.ProduceSync(t.Context(), kgo.StringRecord("r")).FirstErr())
	}
	client, err := New(Config{Brokers: cluster.ListenAddrs()}, "t")
	require.NoError(t, err)
	t.Cleanup(client.Close)
	metadata, err := client.Metadata(t.Context(), "t")
	require.NoError(t, err)
	return cluster, client, metadata
}

func fetchError(t *testing.T, f *Fetcher, p Partition, cursor Cursor) error {
	fetched, err := f.Fetch(t.Context(), []PartitionOffset{{p, cursor}}, 0)
	require.NoError(t, err)
	return fetched[0].Err
}

func TestAnOldBrokersTruncatedLogIsNoticed(t *testing.T) {
	withoutEpochRequest := kversion.V2_6_0()
	withoutEpochRequest.SetMaxKeyVersion(kmsg.OffsetForLeaderEpoch.Int16(), -1)
	for name, versions := range map[string]*kversion.Versions{"Kafka 2.6": kversion.V2_6_0(), "no OffsetForLeaderEpoch": withoutEpochRequest} {
		t.Run(name, func(t *testing.T) {
			_, client, metadata := twoEpochs(t, versions)
			for cursor, want := range map[Cursor]error{{2, 0}: nil, {4, 1}: nil, {6, 1}: nil, {4, 0}: ErrLost, {7, 1}: ErrLost, {4, 2}: ErrLost} {
				require.Equal(t, want, fetchError(t, client.Fetcher(), metadata.Partitions[0], cursor), "%+v", cursor)
			}
			require.Len(t, metadata.Warnings(), 1)
			require.Contains(t, metadata.Warnings()[0], "no topic ids")
		})
	}
}

func TestBrokersWithoutLeaderEpochsAreWarnedOf(t *testing.T) {
	_, _, metadata := twoEpochs(t, kversion.V1_1_0())
	require.Contains(t, metadata.Warnings()[0], "no leader epochs")
	_, _, metadata = twoEpochs(t, kversion.Stable())
	require.Empty(t, metadata.Warnings())
}

func TestARefusedOffsetThatThePartitionHasIsNoLoss(t *testing.T) {
	cluster, client, metadata := twoEpochs(t, kversion.Stable())
	cluster.ControlKey(kmsg.Fetch.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		topic := request.(*kmsg.FetchRequest).Topics[0]
		response := request.ResponseKind().(*kmsg.FetchResponse)
		response.Topics = []kmsg.FetchResponseTopic{{TopicID: topic.TopicID, Partitions: []kmsg.FetchResponseTopicPartition{{ErrorCode: kerr.OffsetOutOfRange.Code}}}}
		return response, nil, topic.Partitions[0].LastFetchedEpoch >= 0
	})
	fetcher := client.Fetcher()
	require.Equal(t, errOutOfRange, fetchError(t, fetcher, metadata.Partitions[0], Cursor{4, 1}))
	require.NoError(t, fetchError(t, fetcher, metadata.Partitions[0], Cursor{4, 1}))
}

func TestAFetchNamesTheLeaderEpochThatItExpects(t *testing.T) {
	cluster, client, metadata := twoEpochs(t, kversion.Stable())
	require.NoError(t, cluster.MoveTopicPartition("t", 0, 0))
	require.Equal(t, codeError(kerr.FencedLeaderEpoch.Code), fetchError(t, client.Fetcher(), metadata.Partitions[0], CursorAt(0)))
}
