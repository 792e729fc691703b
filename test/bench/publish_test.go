//go:build linux

package bench

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"

	"github.com/segmentio/kafka-go/compress"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"golang.org/x/sync/errgroup"
)

// producer builds produce requests itself. A client library spends more on each record than swapd does, on the same cores.
type producer struct {
	b       *bench
	client  *kgo.Client
	topic   string
	topicID [16]byte
	encode  func(record) []byte

	partitioner kgo.TopicPartitioner
	// batches has the records that have been added, by partition.
	batches []kmsg.RecordBatch
	size    int
}

// batchBytes is the size of a backlog's batches before compression, on average.
const batchBytes = 128 << 10

func (b *bench) newProducer(topic string, n *network) *producer {
	topics, err := b.kafka.Admin.ListTopics(b.t.Context(), topic)
	require.NoError(b.t, err)
	return &producer{
		b: b, client: b.kafka.Producer(), topic: topic, topicID: topics[topic].ID, encode: n.encode,
		partitioner: kgo.StickyKeyPartitioner(nil).ForTopic(topic), batches: make([]kmsg.RecordBatch, len(topics[topic].Partitions)),
	}
}

// add keys a record by its number even if its value has none, so that a line's records stay in order.
func (p *producer) add(r record) {
	keyed := kgo.Record{Key: r.key(), Value: p.encode(r)}
	batch := &p.batches[p.partitioner.Partition(&keyed, len(p.batches))]
	// Its attributes and the difference of its time are zero, and it has no headers.
	body := binary.AppendVarint(make([]byte, 2, 256), int64(batch.NumRecords))
	body = append(binary.AppendVarint(body, int64(len(keyed.Key))), keyed.Key...)
	body = append(append(binary.AppendVarint(body, int64(len(keyed.Value))), keyed.Value...), 0)
	batch.Records = append(binary.AppendVarint(batch.Records, int64(len(body))), body...)
	batch.NumRecords++
	p.size += len(body)
}

// take returns the batches so far, and starts new ones.
func (p *producer) take() []kmsg.RecordBatch {
	batches := p.batches
	p.batches, p.size = make([]kmsg.RecordBatch, len(batches)), 0
	for i := range batches {
		p.batches[i].Records = make([]byte, 0, len(batches[i].Records)*5/4)
	}
	return batches
}

func (p *producer) request(batches []kmsg.RecordBatch, at time.Time) *kmsg.ProduceRequest {
	topic := kmsg.ProduceRequestTopic{Topic: p.topic, TopicID: p.topicID}
	for i, batch := range batches {
		if batch.NumRecords > 0 {
			topic.Partitions = append(topic.Partitions, kmsg.ProduceRequestTopicPartition{Partition: int32(i), Records: seal(batch, at)})
		}
	}
	request := kmsg.NewPtrProduceRequest()
	request.Topics = []kmsg.ProduceRequestTopic{topic}
	return request
}

// seal compresses a batch, and fills in its header.
func seal(batch kmsg.RecordBatch, at time.Time) []byte {
	const lengthAt, checksumAt = 8, 17
	var compressed bytes.Buffer
	w := compress.Lz4.Codec().NewWriter(&compressed)
	_, _ = w.Write(batch.Records) // A buffer takes anything.
	_ = w.Close()
	data := (&kmsg.RecordBatch{
		Magic: 2, Attributes: int16(compress.Lz4), LastOffsetDelta: batch.NumRecords - 1, FirstTimestamp: at.UnixMilli(), MaxTimestamp: at.UnixMilli(),
		ProducerID: -1, ProducerEpoch: -1, FirstSequence: -1, NumRecords: batch.NumRecords, Records: compressed.Bytes(),
	}).AppendTo(nil)
	binary.BigEndian.PutUint32(data[lengthAt:], uint32(len(data)-lengthAt-4))
	binary.BigEndian.PutUint32(data[checksumAt:], crc32.Checksum(data[checksumAt+4:], crc32.MakeTable(crc32.Castagnoli)))
	return data
}

// send returns once the broker has acknowledged the request.
func (p *producer) send(request *kmsg.ProduceRequest) error {
	response, err := request.RequestWith(p.b.t.Context(), p.client.SeedBrokers()[0])
	if err != nil {
		return err
	}
	for _, topic := range response.Topics {
		for _, partition := range topic.Partitions {
			err = errors.Join(err, kerr.ErrorForCode(partition.ErrorCode))
		}
	}
	return err
}

// publish sends count records that next makes, and waits for them to be acknowledged.
func (b *bench) publish(topic string, count int, next func(i int) record) {
	b.newProducer(topic, b.network).publish(count, next)
}

func (b *bench) publishBacklog(topic string, n *network, count int, eventful bool) {
	b.newProducer(topic, n).publish(count, func(int) record {
		n.clock += n.tick
		return n.next(n.clock, eventful)
	})
}

func (p *producer) publish(count int, next func(i int) record) {
	defer p.client.Close()
	var sending errgroup.Group
	sending.SetLimit(1)
	for i := range count {
		p.add(next(i))
		if p.size >= batchBytes*len(p.batches) || i == count-1 {
			batches := p.take()
			sending.Go(func() error { return p.send(p.request(batches, time.Now())) })
		}
	}
	require.NoError(p.b.t, sending.Wait())
}
