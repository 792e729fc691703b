package broker

import (
	"context"
	"errors"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// A fetch returns at least one batch, however large. Beyond that these bound it.
const (
	partitionBytes = 512 << 10
	fetchBytes     = 2 << 20
)

const (
	readUncommitted = 0
	readCommitted   = 1
)

// ErrOutOfRange is the error of a partition that does not have the offset asked for, or has other
// records there than were read.
var ErrOutOfRange = errors.New("the partition no longer continues from the stored offset")

// Cursor is a place in a partition.
type Cursor struct {
	Offset int64 `json:"offset"` // The next to read.
	// Epoch is the leader epoch of the last batch read, or -1. With it the broker can tell that its log
	// was cut back and has grown again.
	Epoch int32 `json:"epoch"`
}

// CursorAt returns a cursor that has read nothing yet.
func CursorAt(offset int64) Cursor { return Cursor{offset, -1} }

// Want asks for a partition's records from a cursor on.
type Want struct {
	Partition
	Cursor
}

// Fetched is a partition's share of a response. It is good until the next Fetch.
type Fetched struct {
	Err error
	// End is the offset after the last record, and Stable the first of a transaction that is still open.
	End, Stable int64

	batches []byte
	aborted []kmsg.FetchResponseTopicPartitionAbortedTransaction
}

// Fetcher reads partitions that have one leader. It is for one goroutine.
type Fetcher struct {
	client   *Client
	buffer   []byte
	inflated []byte
}

// Fetcher returns a fetcher with buffers of its own.
func (c *Client) Fetcher() *Fetcher { return &Fetcher{client: c} }

// Fetch returns what there is for each want, waiting up to wait for anything at all. The first wants are
// served first, so callers rotate them.
func (f *Fetcher) Fetch(ctx context.Context, wants []Want, wait time.Duration) ([]Fetched, error) {
	return f.fetch(ctx, wants, wait, readCommitted)
}

func (f *Fetcher) fetch(ctx context.Context, wants []Want, wait time.Duration, isolation int8) ([]Fetched, error) {
	request, response := kmsg.NewPtrFetchRequest(), kmsg.NewPtrFetchResponse()
	request.Version, request.IsolationLevel, request.SessionEpoch = fetchVersion, isolation, -1
	request.MinBytes, request.MaxBytes, request.MaxWaitMillis = 1, fetchBytes, int32(wait.Milliseconds())
	for i, want := range wants {
		request.Version = min(request.Version, want.fetchVersion)
		if i == 0 || want.Topic != wants[i-1].Topic {
			request.Topics = append(request.Topics, kmsg.FetchRequestTopic{Topic: want.Topic, TopicID: want.TopicID})
		}
		p := kmsg.NewFetchRequestTopicPartition()
		p.Partition, p.FetchOffset, p.LastFetchedEpoch, p.PartitionMaxBytes = want.Index, want.Offset, want.Epoch, partitionBytes
		topic := &request.Topics[len(request.Topics)-1]
		topic.Partitions = append(topic.Partitions, p)
	}

	x := &exchange{broker: wants[0].Leader, request: request, response: response, buffer: f.buffer}
	// A request that was given up on may still be writing to the buffer.
	f.buffer = nil
	if err := f.client.roundTrip(ctx, x); err != nil {
		return nil, err
	}
	if cap(x.buffer) <= 4*fetchBytes {
		f.buffer = x.buffer
	}
	return shareOut(response, wants), codeError(response.ErrorCode)
}

func shareOut(response *kmsg.FetchResponse, wants []Want) []Fetched {
	type name struct {
		topic string
		id    [16]byte
		index int32
	}
	answers := make(map[name]*kmsg.FetchResponseTopicPartition, len(wants))
	for _, topic := range response.Topics {
		for i, p := range topic.Partitions {
			answers[name{topic.Topic, topic.TopicID, p.Partition}] = &topic.Partitions[i]
		}
	}
	fetched := make([]Fetched, len(wants))
	for i, want := range wants {
		key := name{topic: want.Topic, index: want.Index}
		if response.Version == fetchVersion {
			key = name{id: want.TopicID, index: want.Index}
		}
		switch p := answers[key]; {
		case p == nil:
			fetched[i].Err = errors.New("the broker left the partition out of its response")
		case kafka.Error(p.ErrorCode) == kafka.OffsetOutOfRange, p.ErrorCode == 0 && p.DivergingEpoch.EndOffset >= 0:
			fetched[i].Err = ErrOutOfRange
		default:
			fetched[i] = Fetched{codeError(p.ErrorCode), p.HighWatermark, p.LastStableOffset, p.RecordBatches, p.AbortedTransactions}
		}
	}
	return fetched
}

// SkipOpen looks past an open transaction, from want on. It returns the offset up to which nothing has
// been published: all before it belongs to transactions that are open or aborted.
func (f *Fetcher) SkipOpen(ctx context.Context, want Want) (int64, error) {
	fetched, err := f.fetch(ctx, []Want{want}, 0, readUncommitted)
	if err != nil {
		return want.Offset, err
	}
	offset := want.Offset
	for b, err := range batches(fetched[0].batches) {
		if err != nil {
			return offset, err
		}
		if end := b.FirstOffset + int64(b.LastOffsetDelta) + 1; end > offset {
			if b.Attributes&transactional == 0 || b.Attributes&control != 0 && !isAbort(b) {
				break
			}
			offset = end
		}
	}
	return offset, fetched[0].Err
}
