package broker

import (
	"context"
	"errors"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// describeClusterVersion is the first that lists brokers which are down. Brokers have it from Kafka 4.0 on.
const describeClusterVersion = 2

// CreateTopic creates a topic of one partition, unless it is there already.
func (c *Client) CreateTopic(ctx context.Context, name string, replicas int, settings map[string]string) error {
	topic := kafka.TopicConfig{Topic: name, NumPartitions: 1, ReplicationFactor: replicas}
	for key, value := range settings {
		topic.ConfigEntries = append(topic.ConfigEntries, kafka.ConfigEntry{ConfigName: key, ConfigValue: value})
	}
	return c.createTopic(ctx, topic)
}

// CreateDefaultTopic creates a topic with the brokers' default settings, unless it is there already.
func (c *Client) CreateDefaultTopic(ctx context.Context, name string) error {
	return c.createTopic(ctx, kafka.TopicConfig{Topic: name, NumPartitions: -1, ReplicationFactor: -1})
}

func (c *Client) createTopic(ctx context.Context, topic kafka.TopicConfig) error {
	address, err := c.addressOf(c.directory.current().controller)
	if err != nil {
		return errors.New("the brokers name no controller")
	}
	response, err := c.kafka.CreateTopics(ctx, &kafka.CreateTopicsRequest{Addr: kafka.TCP(address), Topics: []kafka.TopicConfig{topic}})
	if err != nil {
		return err
	}
	if err := response.Errors[topic.Topic]; !errors.Is(err, kafka.TopicAlreadyExists) {
		return err
	}
	return nil
}

// TopicSettings returns a topic's configuration.
func (c *Client) TopicSettings(ctx context.Context, name string) (map[string]string, error) {
	address, err := c.anyBroker(ctx)
	if err != nil {
		return nil, err
	}
	response, err := c.kafka.DescribeConfigs(ctx, &kafka.DescribeConfigsRequest{
		Addr:      kafka.TCP(address),
		Resources: []kafka.DescribeConfigRequestResource{{ResourceType: kafka.ResourceTypeTopic, ResourceName: name}},
	})
	if err != nil {
		return nil, err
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

// CountBrokers returns how many brokers the cluster has, up or down. Before Kafka 4.0 a broker that is down shows only
// if it holds a replica of a topic that this user may see.
func (c *Client) CountBrokers(ctx context.Context) (int, error) {
	address, err := c.anyBroker(ctx)
	if err != nil {
		return 0, err
	}
	everything, err := c.askMetadata(ctx, address, nil)
	if err != nil {
		return 0, err
	}
	ids := map[int32]bool{}
	for _, b := range everything.Brokers {
		ids[b.NodeID] = true
	}
	for _, topic := range everything.Topics {
		for _, p := range topic.Partitions {
			for _, id := range p.Replicas {
				ids[id] = true
			}
		}
	}
	request := kmsg.NewPtrDescribeClusterRequest()
	response := kmsg.NewPtrDescribeClusterResponse()
	request.Version = describeClusterVersion
	request.IncludeFencedBrokers = true
	if err := c.pool.exchange(ctx, address, &rawExchange{request: request, response: response}); err != nil && !errors.Is(err, errUnknownRequest) {
		return 0, err
	}
	for _, b := range response.Brokers {
		ids[b.NodeID] = true
	}
	return len(ids), nil
}
