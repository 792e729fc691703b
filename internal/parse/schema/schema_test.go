package schema

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/valyala/fastjson"
)

const (
	avroSchema = `{"type":"record","name":"Attach","fields":[
		{"name":"ue","type":{"type":"record","name":"UE","fields":[{"name":"msisdn","type":["null","string"]},{"name":"imsi","type":"bytes"}]}},
		{"name":"time","type":{"type":"long","logicalType":"timestamp-micros"}},
		{"name":"local","type":["null",{"type":"long","logicalType":"local-timestamp-millis"}]}]}`
	avroJSON = `{"local":"1970-01-01 00:00:00.001","time":"1970-01-01T00:00:00.001Z","ue":{"imsi":"0x32f1","msisdn":"447"}}`
	// avroRecord is written out by the rules of the specification.
	avroRecord = "\x02\x06447" + "\x04\x32\xf1" + "\xd0\x0f" + "\x02\x02"

	protoSchema = `syntax = "proto3"; import "google/protobuf/timestamp.proto";
		message Other {} message Attach { uint64 msisdn = 1; google.protobuf.Timestamp time = 2; enum Kind { START = 0; } Kind kind = 3; }`
	protoRecord = "\x08\x07\x12\x02\x08\x01"
)

func load(t testing.TB, text, suffix string) Codec {
	path := filepath.Join(t.TempDir(), "schema")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	file, err := Load(path + suffix)
	require.NoError(t, err)
	return file
}

func TestRecordsBecomeJSONAndDamagedOnesAnError(t *testing.T) {
	for _, c := range []struct {
		codec        Codec
		record, want string
	}{
		{load(t, avroSchema, ""), avroRecord, avroJSON},
		{load(t, protoSchema, "#Attach"), protoRecord, `{"msisdn":7,"time":"1970-01-01T00:00:01.000Z","kind":"START"}`},
	} {
		got, err := c.codec.AppendJSON(nil, []byte(c.record))
		require.NoError(t, err)
		require.Equal(t, c.want, string(got))
		_, err = c.codec.AppendJSON(nil, []byte(c.record[:len(c.record)-1]))
		require.ErrorContains(t, err, "does not fit")
	}
}

func TestADateHasNoZone(t *testing.T) {
	codec := load(t, `{"type":"record","name":"A","fields":[{"name":"time","type":["null",{"type":"int","logicalType":"date"}]}]}`, "")
	got, err := codec.AppendJSON(nil, []byte("\x02\x04"))
	require.NoError(t, err)
	require.JSONEq(t, `{"time":"1970-01-03"}`, string(got))
}

func FuzzEveryRecordThatIsReadBecomesValidJSON(f *testing.F) {
	proto := load(f, protoSchema, "#Attach")
	codecs := []Codec{load(f, avroSchema, ""), proto, framedProto{proto.(*File).Codec.(protoCodec).message.ParentFile()}}
	for _, seed := range []string{avroRecord, protoRecord, "\x02\x02" + protoRecord} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		for _, codec := range codecs {
			if text, err := codec.AppendJSON(nil, record); err == nil {
				require.NoError(t, fastjson.ValidateBytes(text))
			}
		}
	})
}

const flatSchema = `{"type":"record","name":"Attach","fields":[
	{"name":"msisdn","type":["null","string"]},{"name":"imei","type":["long","string","null"]},{"name":"tac","type":"int"},
	{"name":"rat","type":{"type":"enum","name":"RAT","symbols":["EUTRAN","NR"]}},{"name":"roaming","type":"boolean"},
	{"name":"time","type":{"type":"long","logicalType":"timestamp-millis"}},
	{"name":"seen","type":["null",{"type":"long","logicalType":"timestamp-micros"}]}]}`

func TestAFlatRecordIsReadAsTheLibraryReadsIt(t *testing.T) {
	quick, err := newAvro([]string{flatSchema})
	require.NoError(t, err)
	general := avroCodec{schema: quick.schema}
	random := rand.New(rand.NewPCG(1, 1))
	const whole = "\x02\x06447" + "\x00\xd0\x0f" + "\xfe\xff\xff\xff\x0f" + "\x02" + "\x01" + "\xd0\x8f\xff\xff\xff\x66" + "\x02\xcf\x0f"
	var readQuickly int
	for range 20_000 {
		record := []byte(whole)
		for range random.IntN(3) {
			at, noise := random.IntN(len(record)), []byte{0, 1, 2, 4, '"', 0x80, 0xff}[random.IntN(7)]
			record = slices.Replace(record, at, at+random.IntN(2), bytes.Repeat([]byte{noise}, random.IntN(3))...)
		}
		want, wantErr := general.AppendJSON(nil, record)
		got, err := quick.AppendJSON(nil, record)
		require.Equal(t, wantErr, err, "%q", record)
		require.Equal(t, string(want), string(got), "%q", record)
		if _, ok := quick.flat.appendJSON(nil, record); ok {
			readQuickly++
		}
	}
	require.Greater(t, readQuickly, 5000)
}
