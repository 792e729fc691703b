package broker

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const listOffsetsVersion = 5

// A request for offsets says who asks. A consumer is told the high watermark, and a debugging tool the end of the
// leader's log. Both need the same right.
const (
	asConsumer = -1
	asDebugger = -2
)

// Offset is one partition's answer to a request for offsets.
type Offset struct {
	At  int64
	Err error
}

// StartOffset returns the first offset that the partition still has.
func (c *Client) StartOffset(ctx context.Context, p Partition) (int64, error) {
	offset := c.listOffsets(ctx, []Partition{p}, kafka.FirstOffset, asConsumer)[0]
	return offset.At, offset.Err
}

// EndOffset returns the offset after the last record that all in-sync replicas have.
func (c *Client) EndOffset(ctx context.Context, p Partition) (int64, error) {
	offset := c.listOffsets(ctx, []Partition{p}, kafka.LastOffset, asConsumer)[0]
	return offset.At, offset.Err
}

// LogEnds returns, for some partitions of one leader, the offset after the last record that the leader has. That is
// ahead of EndOffset while a replica lags: a producer with acks=1 has been told that those records are stored, and no
// consumer can read them yet.
func (c *Client) LogEnds(ctx context.Context, partitions []Partition) []Offset {
	ends := c.listOffsets(ctx, partitions, kafka.LastOffset, asDebugger)
	if err := ends[0].Err; errors.Is(err, kafka.InvalidRequest) || errors.Is(err, kafka.ClusterAuthorizationFailed) {
		return c.listOffsets(ctx, partitions, kafka.LastOffset, asConsumer) // A service that only speaks Kafka's protocol.
	}
	return ends
}

func (c *Client) listOffsets(ctx context.Context, partitions []Partition, which int64, asker int32) []Offset {
	request := kmsg.NewPtrListOffsetsRequest()
	response := kmsg.NewPtrListOffsetsResponse()
	request.Version = listOffsetsVersion
	request.ReplicaID = asker
	for _, p := range partitions {
		at := slices.IndexFunc(request.Topics, func(t kmsg.ListOffsetsRequestTopic) bool { return t.Topic == p.Topic })
		if at < 0 {
			at = len(request.Topics)
			request.Topics = append(request.Topics, kmsg.ListOffsetsRequestTopic{Topic: p.Topic})
		}
		asked := kmsg.ListOffsetsRequestTopicPartition{Partition: p.Index, CurrentLeaderEpoch: p.LeaderEpoch, Timestamp: which}
		request.Topics[at].Partitions = append(request.Topics[at].Partitions, asked)
	}
	if err := c.askLeader(ctx, partitions[0], &rawExchange{request: request, response: response}); err != nil {
		return slices.Repeat([]Offset{{Err: err}}, len(partitions))
	}
	answers := map[partitionName]Offset{}
	for _, topic := range response.Topics {
		for _, p := range topic.Partitions {
			if p.ErrorCode != 0 || p.Offset >= 0 {
				answers[partitionName{topic: topic.Topic, index: p.Partition}] = Offset{p.Offset, codeError(p.ErrorCode)}
			}
		}
	}
	offsets := make([]Offset, len(partitions))
	for i, p := range partitions {
		var answered bool
		if offsets[i], answered = answers[partitionName{topic: p.Topic, index: p.Index}]; !answered {
			offsets[i].Err = fmt.Errorf("the broker gave no offset for %v", p)
		}
	}
	return offsets
}

// partitionName is how a response names a partition: by its topic's name, or by its topic's id.
type partitionName struct {
	topic string
	id    [16]byte
	index int32
}
