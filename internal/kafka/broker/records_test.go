package broker

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/segmentio/kafka-go/compress"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func encode(b kmsg.RecordBatch) []byte {
	b.Magic = 2
	data := b.AppendTo(nil)
	binary.BigEndian.PutUint32(data[lengthAt:], uint32(len(data)-lengthAt-4))
	binary.BigEndian.PutUint32(data[magicAt+1:], crc32.Checksum(data[checkedAt:], castagnoli))
	return data
}

func recordAt(offsetDelta int32) []byte {
	r := kmsg.Record{OffsetDelta: offsetDelta, TimestampDelta64: 5, Value: []byte("value")}
	r.Length = int32(len(r.AppendTo(nil)) - 1)
	return r.AppendTo(nil)
}

func readAll(data []byte, from int64) (records []Record, cursor Cursor, err error) {
	cursor = CursorAt(from)
	err = new(Fetcher).Read(FetchResult{batches: data}, &cursor, func(r *Record) { records = append(records, *r) })
	return records, cursor, err
}

func TestTheCursorPassesHolesAndEmptyBatchesAndStopsAtACutOne(t *testing.T) {
	holed := encode(kmsg.RecordBatch{FirstOffset: 10, LastOffsetDelta: 9, FirstTimestamp: 100, NumRecords: 2, Records: slices.Concat(recordAt(0), recordAt(4))})
	empty := encode(kmsg.RecordBatch{FirstOffset: 30, LastOffsetDelta: 4, PartitionLeaderEpoch: 7})
	records, cursor, err := readAll(slices.Concat(holed, empty, holed[:40]), 12)
	require.NoError(t, err)
	require.Equal(t, []Record{{Offset: 14, Millis: 105, Value: []byte("value")}}, records)
	require.Equal(t, Cursor{Offset: 35, Epoch: 7}, cursor)
}

func TestWhatAResponseHoldsPastTheLimitIsLeftForTheNextFetch(t *testing.T) {
	r := kmsg.Record{Value: make([]byte, maxPerResponse/2)}
	r.Length = int32(len(r.AppendTo(nil)) - 1)
	var packed bytes.Buffer
	w := compress.Zstd.Codec().NewWriter(&packed)
	_, err := w.Write(r.AppendTo(nil))
	require.NoError(t, errors.Join(err, w.Close()))
	var data []byte
	for offset := range int64(5) {
		data = append(data, encode(kmsg.RecordBatch{FirstOffset: offset, Attributes: int16(compress.Zstd), NumRecords: 1, Records: packed.Bytes()})...)
	}

	f, cursor := new(Fetcher), CursorAt(0)
	for _, want := range [][]int64{{0, 1}, {2, 3}, {4}} {
		var offsets []int64
		f.beginResponse()
		require.NoError(t, f.Read(FetchResult{batches: data}, &cursor, func(r *Record) {
			require.NoError(t, r.Err)
			offsets = append(offsets, r.Offset)
		}))
		require.Equal(t, want, offsets)
	}
	f.beginResponse()
	require.NotNil(t, f.decompressed, "the next response may be as large")
	f.beginResponse()
	require.Nil(t, f.decompressed)
}

func TestTheBrokersClockOverridesTheProducers(t *testing.T) {
	records, _, err := readAll(encode(kmsg.RecordBatch{Attributes: logAppendTime, FirstTimestamp: 100, MaxTimestamp: 900, NumRecords: 1, Records: recordAt(0)}), 0)
	require.NoError(t, err)
	require.Equal(t, []Record{{Millis: 900, LogAppendTime: true, Value: []byte("value")}}, records)
}

func TestABatchDamagedOnTheWayIsNotPassed(t *testing.T) {
	data := encode(kmsg.RecordBatch{NumRecords: 1, Records: recordAt(0)})
	data[len(data)-2] ^= 1
	records, cursor, err := readAll(data, 0)
	require.ErrorContains(t, err, "checksum")
	require.Empty(t, records)
	require.Zero(t, cursor.Offset)
}

func TestAVarintIsReadAsTheStandardLibraryReadsIt(t *testing.T) {
	for length := range binary.MaxVarintLen64 + 1 {
		for last := range 256 {
			data := append(slices.Repeat([]byte{0xd5}, length), byte(last))
			want, size := binary.Varint(data)
			if size <= 0 {
				size = len(data) + 1
			}
			got, next := varintAt(data, 0)
			require.Equal(t, want, got, "%x", data)
			require.Equal(t, size, next, "%x", data)
		}
	}
}

func FuzzAnIntactBatchNeverStopsAPartition(f *testing.F) {
	for attributes := range int16(8) {
		f.Add(attributes, int32(2), slices.Concat(recordAt(0), recordAt(1)))
	}
	f.Fuzz(func(t *testing.T, attributes int16, count int32, records []byte) {
		_, cursor, err := readAll(encode(kmsg.RecordBatch{Attributes: attributes, LastOffsetDelta: 3, NumRecords: count, Records: records}), 0)
		require.NoError(t, err)
		require.EqualValues(t, 4, cursor.Offset)
	})
}
