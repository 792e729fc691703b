package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// offsetForEpochVersion is the first that needs no right beyond reading the topic.
const offsetForEpochVersion = 3

var (
	// ErrLost is the error of a partition that no longer has the offset asked for, or has other records before it than
	// were read. It is given only once that has been confirmed.
	ErrLost = errors.New("the partition no longer continues from the stored offset")

	// errOutOfRange is the broker's own word on that. It also says so for a leader epoch that it does not know: when it
	// is no longer the leader, or when an idle partition has moved between its disks.
	errOutOfRange  = errors.New("the broker refuses the stored offset, though the partition has it")
	errStaleLeader = errors.New("the broker that was asked may no longer be the leader")
)

// checkContinuity returns nil if the partition continues from a cursor, and ErrLost if it is certain that it does not.
func (f *Fetcher) checkContinuity(ctx context.Context, from PartitionOffset) error {
	continues, err := f.continues(ctx, from)
	if err != nil || continues {
		return err
	}
	return cmp.Or(f.client.confirmLeader(ctx, from), ErrLost)
}

// continues returns the leader's account of that.
func (f *Fetcher) continues(ctx context.Context, from PartitionOffset) (bool, error) {
	start, startErr := f.client.StartOffset(ctx, from.Partition)
	end := f.client.LogEnds(ctx, []Partition{from.Partition})[0]
	switch err := cmp.Or(startErr, end.Err); {
	case err != nil:
		return false, err
	case from.Offset < start, from.Offset > end.At:
		return false, nil
	case from.Epoch < 0:
		return true, nil
	case from.LeaderEpoch >= 0 && from.LeaderEpoch < from.Epoch:
		return false, nil
	}
	epoch, epochEnd, err := f.client.endOfEpoch(ctx, from)
	switch {
	case err != nil:
		return false, err
	case epochEnd >= 0 && epochEnd < from.Offset:
		return false, nil
	case epoch == from.Epoch, from.Offset == start:
		return true, nil
	}
	return f.sameLastBatch(ctx, from)
}

// endOfEpoch returns the latest epoch that the leader knows up to the cursor's, and the offset at which it ended. Both
// are negative if it cannot say.
func (c *Client) endOfEpoch(ctx context.Context, from PartitionOffset) (epoch int32, end int64, err error) {
	request := kmsg.NewPtrOffsetForLeaderEpochRequest()
	response := kmsg.NewPtrOffsetForLeaderEpochResponse()
	request.Version = offsetForEpochVersion
	request.ReplicaID = asConsumer
	request.Topics = []kmsg.OffsetForLeaderEpochRequestTopic{{
		Topic:      from.Topic,
		Partitions: []kmsg.OffsetForLeaderEpochRequestTopicPartition{{Partition: from.Index, CurrentLeaderEpoch: from.LeaderEpoch, LeaderEpoch: from.Epoch}},
	}}
	err = c.askLeader(ctx, from.Partition, &rawExchange{request: request, response: response})
	switch {
	case errors.Is(err, errUnknownRequest), err == nil && response.Version < offsetForEpochVersion:
		return -1, -1, nil
	case err != nil:
		return -1, -1, err
	case len(response.Topics) != 1 || len(response.Topics[0].Partitions) != 1:
		return -1, -1, fmt.Errorf("the broker gave no leader epoch for %v", from.Partition)
	}
	answer := response.Topics[0].Partitions[0]
	return answer.LeaderEpoch, answer.EndOffset, codeError(answer.ErrorCode)
}

// sameLastBatch reads the record before the cursor again. Only one leader writes in an epoch, so it is the record that
// was read if it has the same epoch.
func (f *Fetcher) sameLastBatch(ctx context.Context, from PartitionOffset) (bool, error) {
	before := PartitionOffset{from.Partition, CursorAt(from.Offset - 1)}
	fetched, _, err := f.client.Fetcher().fetch(ctx, []PartitionOffset{before}, 0, readUncommitted)
	if err != nil {
		return false, err
	}
	for b, err := range batches(fetched[0].batches) {
		if b.FirstOffset >= from.Offset { // Compaction has removed it.
			return b.PartitionLeaderEpoch >= from.Epoch, err
		}
		if b.FirstOffset+int64(b.LastOffsetDelta) >= before.Offset {
			return b.PartitionLeaderEpoch == from.Epoch, err
		}
	}
	if fetched[0].Err == nil && fetched[0].HighWatermark < from.Offset {
		return false, errors.New("the leader is waiting for its replicas to reach the stored offset")
	}
	return true, fetched[0].Err
}

// confirmLeader returns nil if the other brokers say that the leader in from is the present one. If that leader is
// older than records that were read, they must all say so.
func (c *Client) confirmLeader(ctx context.Context, from PartitionOffset) error {
	asked := time.Now()
	metadata, err := c.Metadata(ctx, from.Topic)
	if err != nil {
		return err
	}
	if from.LeaderEpoch >= 0 && from.LeaderEpoch < from.Epoch && !c.directory.current().unanimous(asked.Add(-metadataTimeout)) {
		return errStaleLeader
	}
	for _, p := range metadata.Partitions {
		if p.Index == from.Index && p.TopicID == from.TopicID && p.Leader == from.Leader && p.LeaderEpoch == from.LeaderEpoch && !p.Unconfirmed {
			return nil
		}
	}
	return errStaleLeader
}
