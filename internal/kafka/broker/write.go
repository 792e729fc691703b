package broker

import (
	"cmp"
	"context"
	"time"

	"github.com/segmentio/kafka-go"
	"golang.org/x/sync/errgroup"
)

const (
	// keyedRefresh is how soon keyed records go to partitions that have been added.
	keyedRefresh       = time.Minute
	maxProduceRequests = 8
)

// Produce appends one record, and returns its offset once all in-sync replicas have it. After an error
// the record may or may not be there.
func (c *Client) Produce(ctx context.Context, topic string, partition int, key, value []byte) (int64, error) {
	offset, err := c.produce(ctx, topic, partition, kafka.Record{Key: kafka.NewBytes(key), Value: kafka.NewBytes(value)})
	if err != nil {
		_, _, _ = c.directory.refresh(ctx, []string{topic}) // So that the next try finds a new leader.
	}
	return offset, err
}

func (c *Client) produce(ctx context.Context, topic string, partition int, records ...kafka.Record) (int64, error) {
	known := c.directory.current().topics[topic]
	if known == nil {
		return 0, ErrNoTopic
	}
	p, exists := known.partitions[int32(partition)]
	if !exists {
		return 0, kafka.UnknownTopicOrPartition
	}
	address, err := c.addressOf(p.Leader)
	if err != nil {
		return 0, err
	}
	response, err := c.kafka.Produce(ctx, &kafka.ProduceRequest{
		Addr: kafka.TCP(address), Topic: topic, Partition: partition, RequiredAcks: kafka.RequireAll, Records: kafka.NewRecordReader(records...),
	})
	if err != nil {
		return 0, err
	}
	return response.BaseOffset, response.Error
}

// KeyedRecord is a record whose key decides its partition.
type KeyedRecord struct {
	Key, Value  []byte
	ContentType string
}

// ProduceKeyed appends records to the partitions that Kafka's Java client would choose for their keys, and returns once
// all in-sync replicas have them. After an error any of them may be there. It is for one goroutine.
func (c *Client) ProduceKeyed(ctx context.Context, topic string, records []KeyedRecord) error {
	known := c.directory.current().topics[topic]
	if known == nil || len(known.partitions) == 0 || time.Since(c.keyedAt) > keyedRefresh {
		metadata, err := c.Metadata(ctx, topic)
		if err = cmp.Or(err, metadata.TopicErrors[topic]); err != nil {
			return err
		}
		known, c.keyedAt = c.directory.current().topics[topic], time.Now()
	}
	if known == nil || len(known.partitions) == 0 {
		return ErrNoTopic
	}
	partitions := make([]int, len(known.partitions))
	for i := range partitions {
		partitions[i] = i
	}
	byPartition := map[int][]kafka.Record{}
	for _, r := range records {
		partition := kafka.Murmur2Balancer{}.Balance(kafka.Message{Key: r.Key}, partitions...)
		byPartition[partition] = append(byPartition[partition], kafka.Record{
			Key: kafka.NewBytes(r.Key), Value: kafka.NewBytes(r.Value), Headers: []kafka.Header{{Key: "content-type", Value: []byte(r.ContentType)}},
		})
	}
	var requests errgroup.Group
	requests.SetLimit(maxProduceRequests)
	for partition, some := range byPartition {
		requests.Go(func() error {
			_, err := c.produce(ctx, topic, partition, some...)
			return err
		})
	}
	err := requests.Wait()
	if err != nil {
		c.keyedAt = time.Time{} // So that the next try finds a new leader.
	}
	return err
}
