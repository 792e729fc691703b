package broker

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/pierrec/lz4/v4"
	"github.com/segmentio/kafka-go/compress"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// maxDecompressed bounds one batch after decompression.
	maxDecompressed = 128 << 20
	// maxPerResponse is how much of one response is read, give or take a batch. Records that compress a thousandfold would
	// otherwise fill the memory. The rest is fetched again.
	maxPerResponse = 16 * fetchBytes
)

// beginResponse starts the count of what has been decompressed anew. It drops a large buffer that the last response did not need.
func (f *Fetcher) beginResponse() {
	if cap(f.decompressed) > max(4*fetchBytes, 4*f.decompressedBytes) {
		f.decompressed = nil
	}
	f.decompressedBytes = 0
}

// decompress returns a batch's records. They are valid until the next call.
func (f *Fetcher) decompress(b *kmsg.RecordBatch) (records []byte, err error) {
	compression := compress.Compression(b.Attributes & codecBits)
	var done bool
	switch compression {
	case compress.None:
		return b.Records, nil
	case compress.Lz4:
		records, done = appendLZ4Frame(f.decompressed[:0], b.Records)
	}
	if !done {
		records, err = appendDecompressed(f.decompressed[:0], compression, b.Records)
	}
	if err == nil {
		f.decompressed = records
		f.decompressedBytes += len(records)
	}
	return records, err
}

func appendDecompressed(room []byte, compression compress.Compression, data []byte) ([]byte, error) {
	codec := compression.Codec()
	if codec == nil {
		return nil, fmt.Errorf("the batch has the unknown compression %d", compression)
	}
	r := codec.NewReader(bytes.NewReader(data))
	defer func() { _ = r.Close() }()
	out := bytes.NewBuffer(room)
	if _, err := out.ReadFrom(io.LimitReader(r, maxDecompressed+1)); err != nil {
		return nil, fmt.Errorf("the batch cannot be decompressed: %w", err)
	}
	if out.Len() > maxDecompressed {
		return nil, fmt.Errorf("the batch is over %d MiB after decompression", maxDecompressed>>20)
	}
	return out.Bytes(), nil
}

// The LZ4 frame format, as Kafka's clients use it.
const (
	lz4Magic      = "\x04\x22\x4d\x18"
	lz4HeaderSize = len(lz4Magic) + 3 // Flags, the size of blocks, and a checksum of those.
	// lz4PlainFlags say version 1 and independent blocks.
	lz4PlainFlags      = 0x60
	lz4ContentChecksum = 0x04
	lz4Uncompressed    = 1 << 31
)

// appendLZ4Frame decompresses a frame's blocks straight into their place, where lz4.Reader would copy them. It skips the
// frame's checksums, since the batch's own has been verified. It reports false for a frame that is unusual or damaged.
func appendLZ4Frame(out, frame []byte) ([]byte, bool) {
	if len(frame) < lz4HeaderSize || string(frame[:len(lz4Magic)]) != lz4Magic {
		return nil, false
	}
	flags, sizeCode, rest := frame[4], frame[5]>>4, frame[lz4HeaderSize:]
	if flags&^lz4ContentChecksum != lz4PlainFlags || sizeCode < 4 || sizeCode > 7 {
		return nil, false
	}
	maxBlock := 1 << (8 + 2*sizeCode)
	trailer := 0
	if flags&lz4ContentChecksum != 0 {
		trailer = 4
	}
	for len(rest) >= 4 && len(out) <= maxDecompressed {
		header := binary.LittleEndian.Uint32(rest)
		size := int(header &^ lz4Uncompressed)
		rest = rest[4:]
		switch {
		case header == 0:
			return out, len(rest) == trailer
		case size > len(rest):
			return nil, false
		case header&lz4Uncompressed != 0:
			out = append(out, rest[:size]...)
		default:
			out = slices.Grow(out, maxBlock)
			n, err := lz4.UncompressBlock(rest[:size], out[len(out):len(out)+maxBlock])
			if err != nil {
				return nil, false
			}
			out = out[:len(out)+n]
		}
		rest = rest[size:]
	}
	return nil, false
}
