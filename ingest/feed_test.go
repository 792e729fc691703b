package ingest

import (
	"log/slog"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"

	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/storage/store"
	"swapd/internal/storage/store/storetest"
	"swapd/internal/worker/workertest"
	"swapd/test/rig"
)

func TestKafkaAFeedIsNotFreshUntilItsBacklogIsStored(t *testing.T) {
	const backlog = 100_000 // Several commits' worth.
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(1)
	producer := kafka.Producer(kgo.ProducerBatchCompression(kgo.NoCompression()), kgo.ProducerBatchMaxBytes(100<<10))
	rig.ProduceWith(t, producer, topic, 0, slices.Repeat([]string{rig.Attach(rig.Number(1), 1, 1, time.Now())}, backlog)...)
	client, err := broker.New(broker.Config{Brokers: []string{kafka.Address}}, topic)
	require.NoError(t, err)
	t.Cleanup(client.Close)

	db := storetest.Open(t, t.TempDir())
	var feed *Feed
	var stored, commits atomic.Int64
	feed, err = OpenFeed(FeedConfig{
		Topics: []Topic{{Name: topic}}, Client: client, MaxLag: time.Hour, DB: db, Tally: &Tally{}, Log: slog.New(slog.DiscardHandler),
		Record: func(attaches []ident.Attach, also func(*store.Tx)) error {
			if feed.Fresh() == nil {
				t.Errorf("fresh after %d records", stored.Load())
			}
			stored.Add(int64(len(attaches)))
			commits.Add(1)
			return db.Update(func(tx *store.Tx) error {
				also(tx)
				return nil
			})
		},
	})
	require.NoError(t, err)
	workertest.Start(t, feed.Run)
	rig.Await(t, "the feed is fresh", func() bool { return feed.Fresh() == nil })
	require.EqualValues(t, backlog, stored.Load())
	require.Greater(t, commits.Load(), int64(2))
}
