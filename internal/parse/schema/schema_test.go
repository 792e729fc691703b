package schema

import (
	"os"
	"path/filepath"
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
