package broker

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pierrec/lz4/v4"
	"github.com/segmentio/kafka-go/compress"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func lz4Frame(t *testing.T, data []byte, options ...lz4.Option) []byte {
	var frame bytes.Buffer
	w := lz4.NewWriter(&frame)
	require.NoError(t, w.Apply(options...))
	_, err := w.Write(data)
	require.NoError(t, errors.Join(err, w.Close()))
	return frame.Bytes()
}

func decompressLZ4(frame []byte) ([]byte, error) {
	return new(Fetcher).decompress(&kmsg.RecordBatch{Attributes: int16(compress.Lz4), Records: frame})
}

func TestEveryKindOfLZ4FrameIsDecompressed(t *testing.T) {
	noise := make([]byte, 150_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	data := slices.Concat(bytes.Repeat([]byte(`{"msisdn":"+447700900123"}`), 10_000), noise)
	small := lz4.BlockSizeOption(lz4.Block64Kb)
	for name, c := range map[string]struct {
		frame []byte
		usual bool
	}{
		"as Java writes it":        {lz4Frame(t, data, small, lz4.ChecksumOption(false)), true},
		"as Go writes it":          {lz4Frame(t, data), true},
		"with checksums of blocks": {lz4Frame(t, data, small, lz4.BlockChecksumOption(true)), false},
		"with its size":            {lz4Frame(t, data, lz4.SizeOption(uint64(len(data)))), false},
		"in two frames":            {slices.Concat(lz4Frame(t, data[:1000]), lz4Frame(t, data[1000:])), false},
	} {
		_, usual := appendLZ4Frame(nil, c.frame)
		require.Equal(t, c.usual, usual, name)
		got, err := decompressLZ4(c.frame)
		require.NoError(t, err, name)
		require.True(t, bytes.Equal(data, got), name)
	}
}

func TestAnLZ4FrameThatIsCutShortIsNotTakenForWhole(t *testing.T) {
	frame := lz4Frame(t, bytes.Repeat([]byte("attach"), 30_000), lz4.BlockSizeOption(lz4.Block64Kb))
	for end := range frame {
		_, whole := appendLZ4Frame(nil, frame[:end])
		require.False(t, whole, end)
	}
}

func TestAnLZ4BatchOverTheLimitIsRefused(t *testing.T) {
	_, err := decompressLZ4(lz4Frame(t, make([]byte, maxDecompressed+1)))
	require.ErrorContains(t, err, "over 128 MiB")
}
