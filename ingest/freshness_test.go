package ingest

import (
	"io"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/storage/store"
	"swapd/internal/storage/store/storetest"
)

const testMaxLag = 30 * time.Second

// simulatedFeed is a Feed of one topic in a synctest bubble. The test plays the part of Kafka and the fetchers.
type simulatedFeed struct {
	*Feed
	t *testing.T
}

func openSimulated(t *testing.T) simulatedFeed {
	db := storetest.Open(t, t.TempDir())
	feed, err := OpenFeed(FeedConfig{
		Topics: []Topic{{Name: "probes"}}, MaxLag: testMaxLag, DB: db, Tally: &Tally{}, Log: slog.New(slog.DiscardHandler),
		Record: func(_ []ident.Attach, also func(*store.Tx)) error {
			return db.Update(func(tx *store.Tx) error {
				also(tx)
				return nil
			})
		},
	})
	require.NoError(t, err)
	return simulatedFeed{feed, t}
}

func inBubble(t *testing.T, test func(*testing.T, simulatedFeed)) {
	synctest.Test(t, func(t *testing.T) { test(t, openSimulated(t)) })
}

func partition(index int32) broker.Partition { return broker.Partition{Topic: "probes", Index: index} }

func (f simulatedFeed) hasPartitions(count int32) {
	var metadata broker.Metadata
	for index := range count {
		metadata.Partitions = append(metadata.Partitions, partition(index))
	}
	f.progress.applyMetadata(metadata, nil, time.Now())
}

// caughtUp reports that some partitions have been read to their ends.
func (f simulatedFeed) caughtUp(indexes ...int32) {
	var b fetchedBatch
	for _, index := range indexes {
		b.updates = append(b.updates, partitionUpdate{partition: partition(index), watermark: time.Now()})
	}
	_, err := f.store(f.t.Context(), []*fetchedBatch{&b}, nil)
	require.NoError(f.t, err)
}

func TestTheSlowestPartitionDecidesFreshness(t *testing.T) {
	inBubble(t, func(t *testing.T, f simulatedFeed) {
		require.ErrorContains(t, f.Fresh(), "Kafka has not answered")
		f.hasPartitions(2)
		f.caughtUp(0)
		require.ErrorContains(t, f.Fresh(), "probes/1")
		f.caughtUp(1)
		start := time.Now()

		time.Sleep(testMaxLag)
		f.hasPartitions(2)
		f.caughtUp(0)
		require.NoError(t, f.Fresh())
		time.Sleep(time.Millisecond)
		require.ErrorContains(t, f.Fresh(), "probes/1")
		require.Equal(t, start, f.Watermark())
	})
}

func TestOldMetadataIsStaleBecauseAPartitionMayHaveBeenAdded(t *testing.T) {
	inBubble(t, func(t *testing.T, f simulatedFeed) {
		f.hasPartitions(1)
		time.Sleep(testMaxLag + time.Millisecond)
		f.caughtUp(0)
		f.progress.applyMetadata(broker.Metadata{}, io.EOF, time.Now())
		require.ErrorContains(t, f.Fresh(), "Kafka cannot be reached")
		f.hasPartitions(1)
		require.NoError(t, f.Fresh())
	})
}

func TestANewPartitionHasMaxLagToBeRead(t *testing.T) {
	inBubble(t, func(t *testing.T, f simulatedFeed) {
		f.hasPartitions(1)
		time.Sleep(testMaxLag)
		f.hasPartitions(2)
		f.caughtUp(0)
		require.NoError(t, f.Fresh())
		time.Sleep(time.Millisecond)
		require.ErrorContains(t, f.Fresh(), "probes/1")
	})
}

func TestWhatALeaderSaidAfterItWasLastConfirmedProvesNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, f simulatedFeed) {
		f.hasPartitions(1)
		confirmed := time.Now()
		time.Sleep(time.Second)
		f.caughtUp(0)

		moved := partition(0)
		moved.Leader, moved.LeaderEpoch = 2, 1
		f.progress.applyMetadata(broker.Metadata{Partitions: []broker.Partition{moved}}, nil, time.Now())
		f.caughtUp(0) // From the old leader still.
		require.Equal(t, confirmed, f.Watermark())
	})
}
