//go:build linux

package bench

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"
)

func (b *bench) newProducer(linger time.Duration) *kgo.Client {
	return b.kafka.Producer(kgo.RecordPartitioner(kgo.StickyKeyPartitioner(nil)), kgo.ProducerBatchCompression(kgo.Lz4Compression()),
		kgo.ProducerLinger(linger), kgo.ProducerBatchMaxBytes(256<<10), kgo.MaxBufferedRecords(100_000))
}

// forKafka encodes a record. Its key is the number even if its value has none, so that a line's records stay in order.
func (n *network) forKafka(topic string, r record) *kgo.Record {
	return &kgo.Record{Topic: topic, Key: r.key(), Value: n.encode(r)}
}

// publish sends count records that next makes, and waits for them to be acknowledged.
func (b *bench) publish(topic string, count int, next func(i int) record) {
	b.publishEncoded(count, func(i int) *kgo.Record { return b.network.forKafka(topic, next(i)) })
}

func (b *bench) publishEncoded(count int, next func(i int) *kgo.Record) {
	producer := b.newProducer(50 * time.Millisecond)
	defer producer.Close()
	var failures atomic.Int64
	done := func(_ *kgo.Record, err error) {
		if err != nil {
			failures.Add(1)
		}
	}
	for i := range count {
		producer.Produce(context.Background(), next(i), done)
	}
	require.NoError(b.t, producer.Flush(context.Background()))
	require.Zero(b.t, failures.Load())
}

func (b *bench) publishBacklog(topic string, n *network, count int, eventful bool) {
	b.publishEncoded(count, func(int) *kgo.Record {
		n.clock += n.tick
		return n.forKafka(topic, n.next(n.clock, eventful))
	})
}

// paced calls step every interval for a while, making up for any that it is late for.
func paced(interval, lasts time.Duration, step func(due time.Time)) {
	start := time.Now()
	for due := start; due.Sub(start) < lasts; due = due.Add(interval) {
		time.Sleep(time.Until(due))
		step(due)
	}
}

// feedLive publishes perSecond records for a while. each is called every 10 ms, and may add some.
func (b *bench) feedLive(perSecond int, lasts time.Duration, each func(*kgo.Client)) {
	producer := b.newProducer(5 * time.Millisecond)
	defer producer.Close()
	paced(10*time.Millisecond, lasts, func(time.Time) {
		each(producer)
		for range perSecond / 100 {
			producer.Produce(context.Background(), b.network.forKafka(b.topic, b.network.next(time.Now().UnixMilli(), true)), nil)
		}
	})
	require.NoError(b.t, producer.Flush(context.Background()))
}
