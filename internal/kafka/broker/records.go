package broker

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"iter"
	"slices"

	"github.com/segmentio/kafka-go/compress"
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

// maxDecompressed bounds one batch after decompression.
const maxDecompressed = 128 << 20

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
// whether or not they had any. Offsets have holes.
func (f *Fetcher) Read(fetched FetchResult, cursor *Cursor, each func(*Record)) error {
	upcoming := slices.SortedFunc(slices.Values(fetched.aborted), func(a, b kmsg.FetchResponseTopicPartitionAbortedTransaction) int {
		return cmp.Compare(a.FirstOffset, b.FirstOffset)
	})
	aborting := map[int64]bool{} // By producer.

	for b, err := range batches(fetched.batches) {
		if err != nil {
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
		var body []byte
		body, data = cutBytes(data)
		if len(body) == 0 {
			return errMalformed
		}
		timeDelta, body := cutVarint(body[1:])
		offsetDelta, body := cutVarint(body)
		record.Key, body = cutBytes(body)
		record.Value, body = cutBytes(body)
		if len(body) == 0 {
			return errMalformed // The count of headers is missing, so something before it was.
		}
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

func (f *Fetcher) decompress(b *kmsg.RecordBatch) ([]byte, error) {
	if b.Attributes&codecBits == 0 {
		return b.Records, nil
	}
	codec := compress.Compression(b.Attributes & codecBits).Codec()
	if codec == nil {
		return nil, fmt.Errorf("the batch has the unknown compression %d", b.Attributes&codecBits)
	}
	r := codec.NewReader(bytes.NewReader(b.Records))
	defer func() { _ = r.Close() }()
	out := bytes.NewBuffer(f.decompressed[:0])
	if _, err := out.ReadFrom(io.LimitReader(r, maxDecompressed+1)); err != nil {
		return nil, fmt.Errorf("the batch cannot be decompressed: %w", err)
	}
	if out.Len() > maxDecompressed {
		return nil, fmt.Errorf("the batch is over %d MiB after decompression", maxDecompressed>>20)
	}
	if out.Cap() <= 4*fetchBytes {
		f.decompressed = out.Bytes()
	}
	return out.Bytes(), nil
}

// cutVarint and cutBytes return a nil rest if data is too short.
func cutVarint(data []byte) (int64, []byte) {
	value, n := binary.Varint(data)
	if n <= 0 {
		return 0, nil
	}
	return value, data[n:]
}

func cutBytes(data []byte) (value, rest []byte) {
	size, data := cutVarint(data)
	switch {
	case size < 0:
		return nil, data
	case size > int64(len(data)):
		return nil, nil
	}
	return data[:size], data[size:]
}
