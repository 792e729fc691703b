package broker

import (
	"context"
	"errors"
	"fmt"

	"github.com/segmentio/kafka-go"
)

// Produce appends one record, and returns its offset once all in-sync replicas have it. After an error
// the record may or may not be there.
func (c *Client) Produce(ctx context.Context, topic string, partition int, key, value []byte) (int64, error) {
	response, err := c.admin.Produce(ctx, &kafka.ProduceRequest{
		Topic: topic, Partition: partition, RequiredAcks: kafka.RequireAll,
		Records: kafka.NewRecordReader(kafka.Record{Key: kafka.NewBytes(key), Value: kafka.NewBytes(value)}),
	})
	if err != nil {
		return 0, c.handleError(err)
	}
	return response.BaseOffset, response.Error
}

// CreateTopic creates a topic of one partition, unless it is there already.
func (c *Client) CreateTopic(ctx context.Context, name string, replicas int, settings map[string]string) error {
	topic := kafka.TopicConfig{Topic: name, NumPartitions: 1, ReplicationFactor: replicas}
	for key, value := range settings {
		topic.ConfigEntries = append(topic.ConfigEntries, kafka.ConfigEntry{ConfigName: key, ConfigValue: value})
	}
	response, err := c.admin.CreateTopics(ctx, &kafka.CreateTopicsRequest{Topics: []kafka.TopicConfig{topic}})
	if err != nil {
		return c.handleError(err)
	}
	if err := response.Errors[name]; !errors.Is(err, kafka.TopicAlreadyExists) {
		return err
	}
	return nil
}

// TopicSettings returns a topic's configuration.
func (c *Client) TopicSettings(ctx context.Context, name string) (map[string]string, error) {
	response, err := c.admin.DescribeConfigs(ctx, &kafka.DescribeConfigsRequest{
		Resources: []kafka.DescribeConfigRequestResource{{ResourceType: kafka.ResourceTypeTopic, ResourceName: name}},
	})
	if err != nil {
		return nil, c.handleError(err)
	}
	settings := map[string]string{}
	for _, resource := range response.Resources {
		if resource.Error != nil {
			return nil, resource.Error
		}
		for _, entry := range resource.ConfigEntries {
			settings[entry.ConfigName] = entry.ConfigValue
		}
	}
	return settings, nil
}

// CommitOffsets commits offsets to a consumer group without joining it, so that Kafka's tools show the lag.
func (c *Client) CommitOffsets(ctx context.Context, group string, positions []PartitionOffset) error {
	request := &kafka.OffsetCommitRequest{GroupID: group, GenerationID: -1, Topics: map[string][]kafka.OffsetCommit{}}
	for _, p := range positions {
		request.Topics[p.Topic] = append(request.Topics[p.Topic], kafka.OffsetCommit{Partition: int(p.Index), Offset: p.Offset})
	}
	response, err := c.admin.OffsetCommit(ctx, request)
	if err != nil {
		return c.explain(err)
	}
	for _, partitions := range response.Topics {
		for _, p := range partitions {
			if p.Error != nil {
				return fmt.Errorf("group %s: %w", group, p.Error)
			}
		}
	}
	return nil
}
