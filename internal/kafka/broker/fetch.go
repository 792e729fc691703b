package broker

import (
	"context"
	"errors"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"swapd/internal/worker"
)

// A fetch returns at least one batch, however large. Beyond that these bound it.
const (
	partitionBytes = 2 << 20
	fetchBytes     = 4 << 20
)

const (
	readUncommitted = 0
	readCommitted   = 1
)

const (
	// fetchVersion is the newest that is used, and the first that names topics by their ids.
	fetchVersion = 13
	// firstWithDivergence is the first version in which the broker compares the cursor's epoch with its log.
	firstWithDivergence = 12

	// throttleStep is the longest that Fetch waits for a throttle to end, before it lets its caller do other things.
	throttleStep = 500 * time.Millisecond
)

// ErrThrottled says that a request was held back by a quota. It can be made again at once, and will wait its turn.
var ErrThrottled = errors.New("the broker is throttling this client, which is over its quota")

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
	// decompressedBytes is how much of the latest response has been decompressed.
	decompressedBytes int
	// checked has the cursor from which each partition was last found to continue, under its present leader.
	checked map[Partition]Cursor
}

// Fetcher returns a fetcher with buffers of its own.
func (c *Client) Fetcher() *Fetcher { return &Fetcher{client: c, checked: map[Partition]Cursor{}} }

// Fetch returns the committed records of each partition from its offset on, waiting up to wait for any at all. The
// broker serves the first partitions first, so callers rotate them.
func (f *Fetcher) Fetch(ctx context.Context, offsets []PartitionOffset, wait time.Duration) ([]FetchResult, error) {
	f.beginResponse()
	fetched, version, err := f.fetch(ctx, offsets, wait, readCommitted)
	if err != nil {
		if !errors.Is(err, ErrThrottled) {
			clear(f.checked) // The broker may come back with another log.
		}
		return nil, err
	}
	for i, from := range offsets {
		result := &fetched[i]
		_, checked := f.checked[from.Partition]
		refused := errors.Is(result.Err, errOutOfRange)
		unchecked := result.Err == nil && version < firstWithDivergence && !checked
		if result.Err != nil {
			delete(f.checked, from.Partition)
		}
		if refused || unchecked {
			if err := f.checkContinuity(ctx, from); err != nil {
				*result = FetchResult{Err: err}
			} else {
				f.checked[from.Partition] = from.Cursor
			}
		}
	}
	return fetched, nil
}

// fetch also returns the version that the broker answered in.
func (f *Fetcher) fetch(ctx context.Context, offsets []PartitionOffset, wait time.Duration, isolation int8) ([]FetchResult, int16, error) {
	address, err := f.client.addressOf(offsets[0].Leader)
	if err != nil {
		return nil, 0, err
	}
	if f.client.pool.throttle(route{address, kmsg.Fetch}) > throttleStep {
		worker.Sleep(ctx, throttleStep)
		return nil, 0, ErrThrottled
	}
	response := kmsg.NewPtrFetchResponse()
	x := &rawExchange{request: f.request(offsets, wait, isolation), response: response, buffer: f.buffer}
	if err := f.client.pool.exchange(ctx, address, x); err != nil {
		return nil, 0, err
	}
	if cap(x.buffer) <= 4*fetchBytes {
		f.buffer = x.buffer
	}
	if response.ThrottleMillis > 0 && len(response.Topics) == 0 {
		return nil, 0, ErrThrottled
	}
	return resultsByPartition(response, offsets), response.Version, codeError(response.ErrorCode)
}

func (f *Fetcher) request(offsets []PartitionOffset, wait time.Duration, isolation int8) *kmsg.FetchRequest {
	request := kmsg.NewPtrFetchRequest()
	request.Version = fetchVersion
	request.IsolationLevel = isolation
	request.SessionEpoch = -1
	request.MinBytes = 1
	request.MaxBytes = fetchBytes
	request.MaxWaitMillis = int32(wait.Milliseconds())
	for i, from := range offsets {
		if from.TopicID == [16]byte{} {
			request.Version = fetchVersion - 1
		}
		if i == 0 || from.Topic != offsets[i-1].Topic {
			request.Topics = append(request.Topics, kmsg.FetchRequestTopic{Topic: from.Topic, TopicID: from.TopicID})
		}
		p := kmsg.NewFetchRequestTopicPartition()
		p.Partition = from.Index
		p.CurrentLeaderEpoch = from.LeaderEpoch
		p.FetchOffset = from.Offset
		p.PartitionMaxBytes = partitionBytes
		// A broker that has forgotten the cursor's epoch refuses it, even after the cursor has been found to be good.
		if good, checked := f.checked[from.Partition]; !checked || good != from.Cursor {
			p.LastFetchedEpoch = from.Epoch
		}
		topic := &request.Topics[len(request.Topics)-1]
		topic.Partitions = append(topic.Partitions, p)
	}
	return request
}

func resultsByPartition(response *kmsg.FetchResponse, offsets []PartitionOffset) []FetchResult {
	answers := make(map[partitionName]*kmsg.FetchResponseTopicPartition, len(offsets))
	for _, topic := range response.Topics {
		for i, p := range topic.Partitions {
			answers[partitionName{topic.Topic, topic.TopicID, p.Partition}] = &topic.Partitions[i]
		}
	}
	fetched := make([]FetchResult, len(offsets))
	for i, from := range offsets {
		key := partitionName{topic: from.Topic, index: from.Index}
		if response.Version == fetchVersion {
			key = partitionName{id: from.TopicID, index: from.Index}
		}
		switch p := answers[key]; {
		case p == nil:
			fetched[i].Err = errors.New("the broker left the partition out of its response")
		case kafka.Error(p.ErrorCode) == kafka.OffsetOutOfRange, p.ErrorCode == 0 && p.DivergingEpoch.EndOffset >= 0:
			fetched[i].Err = errOutOfRange
		default:
			fetched[i] = FetchResult{codeError(p.ErrorCode), p.HighWatermark, p.LastStableOffset, p.RecordBatches, p.AbortedTransactions}
		}
	}
	return fetched
}

// SkipOpenTransactions looks past an open transaction. It returns an offset such that all records from the given
// one up to it belong to open or aborted transactions.
func (f *Fetcher) SkipOpenTransactions(ctx context.Context, from PartitionOffset) (int64, error) {
	fetched, _, err := f.fetch(ctx, []PartitionOffset{from}, 0, readUncommitted)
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
