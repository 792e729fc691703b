package e2e

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/avro"
	"github.com/twmb/avro/ocf"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"swapd/test/rig"
)

const (
	attachSchema   = `{"type":"record","name":"Attach","fields":[{"name":"imsi","type":"string"},{"name":"imei","type":["null","string"]}]}`
	registryLogin  = "SWAPD_SCHEMA_REGISTRY_PASSWORD=" + rig.RegistryPassword
	testNetwork    = "00101"
	firstSIM       = "001010000000001"
	attachProtobuf = `syntax = "proto3"; message Attach { string imei = 1; }`
)

type avroAttach struct {
	IMSI string  `avro:"imsi"`
	IMEI *string `avro:"imei"`
}

// avroRecord returns a record of the first SIM with its n-th phone, and no number.
func avroRecord(phone int) avroAttach {
	return avroAttach{firstSIM, new(fmt.Sprintf("35%012d0", phone))}
}

func framedAvro(t *testing.T, id, phone int) string {
	record, err := avro.MustParse(attachSchema).AppendEncode(binary.BigEndian.AppendUint32([]byte{0}, uint32(id)), avroRecord(phone))
	require.NoError(t, err)
	return string(record)
}

func TestKafkaAvroWithoutNumbersWaitsForItsRegistryAndIsJoinedByProvisioning(t *testing.T) {
	t.Parallel()
	kafka, registry, sink := rig.NewKafka(t), rig.NewRegistry(t), rig.NewSink(t)
	attaches, sims := kafka.Topic(1), kafka.Topic(1)
	id := registry.Add("attach", sr.Schema{Schema: attachSchema}).ID
	kafka.Produce(attaches, 0, framedAvro(t, id, 1))
	sample := func(more ...string) string {
		return rig.Run(t, "", []string{registryLogin}, slices.Concat([]string{"sample"}, kafka.Flags(attaches), more)...).Out
	}
	require.Contains(t, sample(), "--schema-registry URL")
	require.Regexp(t, `(?s)msisdn 0%, imei 100%, imsi 100%.*--imsi-prefix `+testNetwork, sample(registry.Flags()...))

	registry.Away.Store(true)
	s := rig.New(t, slices.Concat(rig.LocalSinks, registry.Flags(), kafka.Flags(attaches, "--topic", sims+"=sims", "--imsi-prefix", testNetwork))...)
	s.Env = []string{registryLogin}
	s.Start()
	awaitReason(t, s, "schema registry cannot be reached")
	registry.Away.Store(false)
	s.AwaitStatus("waitingSims", "1")

	registry.Away.Store(true)
	s.Crash()
	s.App.Subscribe("device", line, sink.URL, "")
	kafka.Produce(sims, 0, withMember(rig.Attach(line, 0, 1, longAgo), `"event":"baseline"`))
	s.AwaitStatus("waitingSims", "0")
	require.Equal(t, "false false", answers(s, line))
	kafka.Produce(attaches, 0, `{"imsi":"262010000000001"}`, framedAvro(t, id, 2))
	sink.Await(1)
	require.Equal(t, "true false", answers(s, line))
	require.Equal(t, "0 1", s.Status().Get("rejected")+" "+s.Status().Get("roamers"))

	registry.Away.Store(false)
	kafka.Produce(attaches, 0, framedAvro(t, id+1, 3))
	s.AwaitStatus("rejected", "1")
	require.Contains(t, s.CLI("rejects"), "no schema with the record's id")
}

func TestKafkaBareProtobufWithTheNumberInTheKey(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(1)
	s := rig.Start(t, kafka.Flags(topic, "--schema", topic+":"+rig.WriteFile(t, "attach.proto", attachProtobuf), "--field", "msisdn=@key")...)
	record := &kgo.Record{Topic: topic, Key: []byte(line), Value: []byte("\x0a\x0f350000000000010")}
	require.NoError(t, kafka.Producer().ProduceSync(t.Context(), record).FirstErr())
	s.App.AwaitCheck("device", line, "true")
}

func TestAnAvroContainerIsImportedAndOneThatIsCutShortIsNamed(t *testing.T) {
	t.Parallel()
	var file bytes.Buffer
	writer, err := ocf.NewWriter(&file, avro.MustParse(attachSchema), ocf.WithCodec(ocf.SnappyCodec()))
	require.NoError(t, err)
	require.NoError(t, errors.Join(writer.Encode(avroRecord(1)), writer.Close()))
	args := []string{"import", "--baseline", "--imsi-prefix", testNetwork, "-"}

	s := rig.Start(t, "--imsi-prefix", testNetwork)
	s.App.Ingest(rig.Attach(line, 0, 1, longAgo))
	s.Feed(file.String(), args...)
	require.Equal(t, "false false", answers(s, line))
	require.Contains(t, s.Try(file.String()[:file.Len()-20], args...).Err, "cut short")
	require.Contains(t, rig.Start(t).Try(file.String(), args...).Err, "a server that runs with --imsi-prefix")
}

func TestKafkaTakesConfluentsSerializersAsProducers(t *testing.T) {
	t.Parallel()
	interpreter := python(t)
	kafka, registry := rig.NewKafka(t), rig.NewRegistry(t)
	topic := kafka.Topic(1)
	s := rig.New(t, slices.Concat(registry.Flags(), kafka.Flags(topic))...)
	s.Env = []string{registryLogin}
	s.Start()
	login := rig.RegistryUser + ":" + rig.RegistryPassword
	out, err := exec.CommandContext(t.Context(), interpreter, "testdata/produce.py", kafka.Address, topic, registry.URL, registry.CA, login).CombinedOutput()
	require.NoError(t, err, string(out))
	s.AwaitStatus("partitions.0.offset", "4")
	require.Equal(t, "No record has been rejected.", s.CLI("rejects"))
	for n := 1; n <= 4; n++ {
		require.Equal(t, "true", s.App.Check("device", rig.Number(n)))
	}
}

func TestKafkaClusterProvisioningIsASwapAndATerminatedLineIsRefused(t *testing.T) {
	t.Parallel()
	c, sink := newCluster(t, rig.NewKafka(t)), rig.NewSink(t)
	a, b := c.start(), c.start()
	provision := func(record string) { a.App.Post("/ingest/v1/sims", record).Want(200) }
	a.Feed("msisdn,imsi\n"+line+","+firstSIM, "import", "--kind", "sims", "--baseline", "--as-of", "30d", "-")
	b.App.AwaitCheck("sim", line, "false")
	probe := a.As("probe", "--scope", "attach:write")
	probe.Post("/ingest/v1/sims", settled).Want(403)
	probe.Post("/ingest/v1/attaches?format=sims", settled).Want(403)

	a.App.Subscribe("sim", line, sink.URL, "")
	swap := time.Now()
	provision(rig.Attach(line, 0, 2, swap))
	require.Equal(t, rig.Stamp(swap), sink.Await(1)[0].Get("time"))
	a.App.Ingest(rig.Attach(line, 2, 2, time.Now()))
	require.Equal(t, rig.Stamp(swap), a.App.Date("sim", line))
	require.Contains(t, a.CLI("line", line), "provisioning: replace")

	provision(`{"msisdn":"` + line + `","event":"terminate"}`)
	b.App.AwaitCheck("sim", line, inDoubt)
	require.Equal(t, inDoubt+" "+inDoubt, answers(a, line))
	provision(rig.Attach(line, 0, 2, time.Now()))
	b.App.AwaitCheck("sim", line, "true")
}

func TestSampleSaysWhichFlagsAFileNeeds(t *testing.T) {
	t.Parallel()
	for content, flags := range map[string]string{
		settled: `[]`,
		"caller;handset;when\n+447700900123;350000001234560;2026-01-22 03:04\n": `["--field msisdn=caller","--field imei=handset","--field time=when","--time-zone ZONE"]`,
		withMember(settled, `"Acct-Status-Type":"Start"`):                       `["--format radius"]`,
		`{"servedMSISDN":"91447700091010","servedIMSI":"32940900000001F1"}`:     `["--format attach+tbcd"]`,
	} {
		result := rig.Run(t, content, nil, "sample", "--json", "-")
		require.JSONEq(t, flags, rig.JSON(result.Out).Get("flags"), result.Err)
	}
}
