package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// The newest versions that are used. Brokers from Kafka 3.1 on have them all.
const (
	metadataVersion    = 12
	fetchVersion       = 13
	listOffsetsVersion = 2
)

// ErrNoTopic is the error of a topic that does not exist.
var ErrNoTopic = errors.New("the topic does not exist")

// Partition is where one partition can be read.
type Partition struct {
	Topic string
	// TopicID differs once a topic has been deleted and created again. It is zero before Kafka 2.8.
	TopicID [16]byte
	Index   int32
	// Leader is negative while the partition is offline.
	Leader int32

	fetchVersion int16
}

func (p Partition) String() string { return fmt.Sprintf("%s/%d", p.Topic, p.Index) }

// Metadata lists the partitions of some topics, in order.
type Metadata struct {
	Partitions []Partition
	// TopicErrors says, by name, why a topic has no partitions in the list.
	TopicErrors map[string]error
	Brokers     int
}

// Metadata asks a broker, not a cache, and never asks for a topic to be created.
func (c *Client) Metadata(ctx context.Context, topics ...string) (Metadata, error) {
	versions := kmsg.NewPtrApiVersionsResponse()
	if err := c.roundTrip(ctx, &rawRequest{broker: anyBroker, request: kmsg.NewPtrApiVersionsRequest(), response: versions}); err != nil {
		return Metadata{}, err
	}
	newest := map[kmsg.Key]int16{}
	for _, api := range versions.ApiKeys {
		newest[kmsg.Key(api.ApiKey)] = api.MaxVersion
	}

	request := kmsg.NewPtrMetadataRequest()
	response := kmsg.NewPtrMetadataResponse()
	request.Version = min(metadataVersion, newest[kmsg.Metadata])
	for _, name := range topics {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	if err := c.roundTrip(ctx, &rawRequest{broker: anyBroker, request: request, response: response}); err != nil {
		return Metadata{}, err
	}

	metadata := Metadata{TopicErrors: map[string]error{}, Brokers: len(response.Brokers)}
	for _, name := range topics {
		metadata.TopicErrors[name] = ErrNoTopic
	}
	for _, topic := range response.Topics {
		switch err := codeError(topic.ErrorCode); {
		case topic.Topic == nil, errors.Is(err, kafka.UnknownTopicOrPartition):
		case err != nil:
			metadata.TopicErrors[*topic.Topic] = err
		default:
			version := min(fetchVersion, newest[kmsg.Fetch])
			if topic.TopicID == [16]byte{} {
				version = min(version, fetchVersion-1) // The last that names topics.
			}
			for _, p := range topic.Partitions {
				delete(metadata.TopicErrors, *topic.Topic)
				metadata.Partitions = append(metadata.Partitions, Partition{*topic.Topic, topic.TopicID, p.Partition, p.Leader, version})
			}
		}
	}
	slices.SortFunc(metadata.Partitions, func(a, b Partition) int {
		return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Index, b.Index))
	})
	return metadata, nil
}

// StartOffset returns the first offset that the partition still has.
func (c *Client) StartOffset(ctx context.Context, p Partition) (int64, error) {
	return c.offset(ctx, p, kafka.FirstOffset)
}

// EndOffset returns the offset after the partition's last acknowledged record.
func (c *Client) EndOffset(ctx context.Context, p Partition) (int64, error) {
	return c.offset(ctx, p, kafka.LastOffset)
}

func (c *Client) offset(ctx context.Context, p Partition, which int64) (int64, error) {
	request := kmsg.NewPtrListOffsetsRequest()
	response := kmsg.NewPtrListOffsetsResponse()
	request.Version = listOffsetsVersion
	request.Topics = []kmsg.ListOffsetsRequestTopic{{
		Topic: p.Topic, Partitions: []kmsg.ListOffsetsRequestTopicPartition{{Partition: p.Index, Timestamp: which}},
	}}
	if err := c.roundTrip(ctx, &rawRequest{broker: p.Leader, request: request, response: response}); err != nil {
		return 0, err
	}
	if len(response.Topics) != 1 || len(response.Topics[0].Partitions) != 1 {
		return 0, fmt.Errorf("the broker gave no offset for %v", p)
	}
	answer := response.Topics[0].Partitions[0]
	return answer.Offset, codeError(answer.ErrorCode)
}
