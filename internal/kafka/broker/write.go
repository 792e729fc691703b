package broker

import (
	"context"

	"github.com/segmentio/kafka-go"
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
