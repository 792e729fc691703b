package broker

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"iter"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// Bits of a batch's attributes.
const (
	codecBits     = 0x07
	logAppendTime = 0x08
	transactional = 0x10
	control       = 0x20
)

// Where a batch has its length, its format and the start of what its checksum covers.
const (
	lengthAt  = 8
	magicAt   = 16
	checkedAt = 21
)

var (
	castagnoli   = crc32.MakeTable(crc32.Castagnoli)
	errMalformed = errors.New("the batch is malformed")
)

// Record is one committed record. Its key and value are valid until the next one.
type Record struct {
	Offset int64
	Millis int64
	// LogAppendTime is set when the broker's clock, not the producer's, gave the time.
	LogAppendTime bool
	Value         []byte // Nil for a tombstone.
	Key           []byte
	// Err is set, in place of its records, for a batch that arrived intact and cannot be decoded. It names the offsets.
	Err error
}

// Read calls each for the committed records from the cursor on, and moves the cursor past whole batches,
// whether or not they had any. Offsets have holes. It stops early once the response has given maxPerResponse.
func (f *Fetcher) Read(fetched FetchResult, cursor *Cursor, each func(*Record)) error {
	upcoming := slices.SortedFunc(slices.Values(fetched.aborted), func(a, b kmsg.FetchResponseTopicPartitionAbortedTransaction) int {
		return cmp.Compare(a.FirstOffset, b.FirstOffset)
	})
	aborting := map[int64]bool{} // By producer.

	for b, err := range batches(fetched.batches) {
		if err != nil || f.decompressedBytes >= maxPerResponse {
			return err
		}
		last := b.FirstOffset + int64(b.LastOffsetDelta)
		for ; len(upcoming) > 0 && upcoming[0].FirstOffset <= last; upcoming = upcoming[1:] {
			aborting[upcoming[0].ProducerID] = true
		}
		switch {
		case b.Attributes&control != 0:
			if isAbort(b) {
				delete(aborting, b.ProducerID)
			}
		case last < cursor.Offset, b.NumRecords == 0, b.Attributes&transactional != 0 && aborting[b.ProducerID]:
		default:
			if err := f.readBatch(b, cursor.Offset, each); err != nil {
				first := max(b.FirstOffset, cursor.Offset)
				each(&Record{Offset: first, Err: fmt.Errorf("offsets %d to %d cannot be decoded: %w", first, last, err)})
			}
		}
		if last >= cursor.Offset {
			*cursor = Cursor{last + 1, b.PartitionLeaderEpoch}
		}
	}
	return nil
}

// batches yields the whole batches in data. The broker cuts the last one short to fill the response.
func batches(data []byte) iter.Seq2[*kmsg.RecordBatch, error] {
	return func(yield func(*kmsg.RecordBatch, error) bool) {
		var b kmsg.RecordBatch
		for len(data) > magicAt {
			size := lengthAt + 4 + int(binary.BigEndian.Uint32(data[lengthAt:]))
			if size > len(data) {
				return
			}
			var err error
			switch {
			case data[magicAt] != 2:
				err = errors.New("the topic holds records in a format from before Kafka 0.11, which swapd does not read")
			case b.ReadFrom(data[:size]) != nil || crc32.Checksum(data[checkedAt:size], castagnoli) != uint32(b.CRC):
				err = fmt.Errorf("the batch at offset %d fails its checksum", b.FirstOffset)
			}
			if !yield(&b, err) || err != nil {
				return
			}
			data = data[size:]
		}
	}
}

func isAbort(marker *kmsg.RecordBatch) bool {
	// The key is a version and a type, and type 0 is an abort. Compaction can leave a marker empty.
	var r kmsg.Record
	return r.ReadFrom(marker.Records) == nil && len(r.Key) >= 4 && binary.BigEndian.Uint16(r.Key[2:]) == 0
}

func (f *Fetcher) readBatch(b *kmsg.RecordBatch, from int64, each func(*Record)) error {
	data, err := f.decompress(b)
	if err != nil {
		return err
	}
	record := Record{Millis: b.MaxTimestamp, LogAppendTime: b.Attributes&logAppendTime != 0}
	for range b.NumRecords {
		size, at := varintAt(data, 0)
		body, end := bytesAt(data, at, size)
		timeDelta, at := varintAt(body, 1)
		offsetDelta, at := varintAt(body, at)
		size, at = varintAt(body, at)
		record.Key, at = bytesAt(body, at, size)
		size, at = varintAt(body, at)
		record.Value, at = bytesAt(body, at, size)
		if at >= len(body) {
			return errMalformed // The count of headers is missing, or something before it.
		}
		data = data[end:]
		if !record.LogAppendTime {
			record.Millis = b.FirstTimestamp + timeDelta
		}
		record.Offset = b.FirstOffset + offsetDelta
		if record.Offset >= from {
			each(&record)
		}
	}
	if len(data) > 0 {
		return errMalformed // It holds more records than it says.
	}
	return nil
}

// varintAt returns the varint at a place, and the place after it. It and bytesAt return a place past the end if data is too short.
func varintAt(data []byte, at int) (value int64, next int) {
	if at+1 < len(data) { // Nearly all have one or two bytes.
		first, second := int64(data[at]), int64(data[at+1])
		if first < 0x80 {
			return first>>1 ^ -(first & 1), at + 1
		}
		if second < 0x80 {
			return (first&0x7f|second<<7)>>1 ^ -(first & 1), at + 2
		}
	}
	var zigzag uint64
	for shift := uint(0); at < len(data) && shift < 64; shift += 7 {
		b := data[at]
		at++
		zigzag |= uint64(b&0x7f) << shift
		if b < 0x80 && zigzag>>shift == uint64(b) { // Otherwise it goes on, or has overflowed.
			return int64(zigzag>>1) ^ -int64(zigzag&1), at
		}
	}
	return 0, len(data) + 1
}

// bytesAt returns so many bytes from a place, or nil if the count is negative, and the place after them.
func bytesAt(data []byte, at int, count int64) (value []byte, next int) {
	switch {
	case count < 0:
		return nil, at
	case count > int64(len(data)-at):
		return nil, len(data) + 1
	}
	return data[at : at+int(count)], at + int(count)
}
