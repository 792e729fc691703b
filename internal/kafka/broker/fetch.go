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

// PartitionOffset is a partition and a place in it.
type PartitionOffset struct {
	Partition
	Cursor
}

// FetchResult is one partition's part of a fetch response. It is valid until the next Fetch.
type FetchResult struct {
	Err error
	// HighWatermark is the offset after the last record. LastStable is the first offset of the oldest open
	// transaction.
	HighWatermark, LastStable int64

	batches []byte
	aborted []kmsg.FetchResponseTopicPartitionAbortedTransaction
}

// Fetcher reads partitions that have one leader. It is for one goroutine.
type Fetcher struct {
	client       *Client
	buffer       []byte
	decompressed []byte
}

// Fetcher returns a fetcher with buffers of its own.
func (c *Client) Fetcher() *Fetcher { return &Fetcher{client: c} }

// Fetch returns the committed records of each partition from its offset on, waiting up to wait for any at all. The
// broker serves the first partitions first, so callers rotate them.
func (f *Fetcher) Fetch(ctx context.Context, offsets []PartitionOffset, wait time.Duration) ([]FetchResult, error) {
	return f.fetch(ctx, offsets, wait, readCommitted)
}

func (f *Fetcher) fetch(ctx context.Context, offsets []PartitionOffset, wait time.Duration, isolation int8) ([]FetchResult, error) {
	request := kmsg.NewPtrFetchRequest()
	response := kmsg.NewPtrFetchResponse()
	request.Version = fetchVersion
	request.IsolationLevel = isolation
	request.SessionEpoch = -1
	request.MinBytes = 1
	request.MaxBytes = fetchBytes
	request.MaxWaitMillis = int32(wait.Milliseconds())
	for i, from := range offsets {
		request.Version = min(request.Version, from.fetchVersion)
		if i == 0 || from.Topic != offsets[i-1].Topic {
			request.Topics = append(request.Topics, kmsg.FetchRequestTopic{Topic: from.Topic, TopicID: from.TopicID})
		}
		p := kmsg.NewFetchRequestTopicPartition()
		p.Partition = from.Index
		p.FetchOffset = from.Offset
		p.LastFetchedEpoch = from.Epoch
		p.PartitionMaxBytes = partitionBytes
		topic := &request.Topics[len(request.Topics)-1]
		topic.Partitions = append(topic.Partitions, p)
	}

	x := &rawRequest{broker: offsets[0].Leader, request: request, response: response, buffer: f.buffer}
	// A request that was given up on may still be writing to the buffer.
	f.buffer = nil
	if err := f.client.roundTrip(ctx, x); err != nil {
		return nil, err
	}
	if cap(x.buffer) <= 4*fetchBytes {
		f.buffer = x.buffer
	}
	return resultsByPartition(response, offsets), codeError(response.ErrorCode)
}

func resultsByPartition(response *kmsg.FetchResponse, offsets []PartitionOffset) []FetchResult {
	type name struct {
		topic string
		id    [16]byte
		index int32
	}
	answers := make(map[name]*kmsg.FetchResponseTopicPartition, len(offsets))
	for _, topic := range response.Topics {
		for i, p := range topic.Partitions {
			answers[name{topic.Topic, topic.TopicID, p.Partition}] = &topic.Partitions[i]
		}
	}
	fetched := make([]FetchResult, len(offsets))
	for i, from := range offsets {
		key := name{topic: from.Topic, index: from.Index}
		if response.Version == fetchVersion {
			key = name{id: from.TopicID, index: from.Index}
		}
		switch p := answers[key]; {
		case p == nil:
			fetched[i].Err = errors.New("the broker left the partition out of its response")
		case kafka.Error(p.ErrorCode) == kafka.OffsetOutOfRange, p.ErrorCode == 0 && p.DivergingEpoch.EndOffset >= 0:
			fetched[i].Err = ErrOutOfRange
		default:
			fetched[i] = FetchResult{codeError(p.ErrorCode), p.HighWatermark, p.LastStableOffset, p.RecordBatches, p.AbortedTransactions}
		}
	}
	return fetched
}

// SkipOpenTransactions looks past an open transaction. It returns an offset such that all records from the given
// one up to it belong to open or aborted transactions.
func (f *Fetcher) SkipOpenTransactions(ctx context.Context, from PartitionOffset) (int64, error) {
	fetched, err := f.fetch(ctx, []PartitionOffset{from}, 0, readUncommitted)
	if err != nil {
		return from.Offset, err
	}
	offset := from.Offset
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

// PollInterval returns how long a consumer may wait between requests: the usual interval, or less if that is
// needed to keep an idle partition well within maxLag. A maxLag of zero is no limit.
func PollInterval(usual, maxLag time.Duration) time.Duration {
	if maxLag == 0 {
		return usual
	}
	return min(usual, maxLag/5)
}
