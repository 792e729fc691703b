package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"swapd/test/rig"
)

func TestKafkaEveryCompressionIsRead(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(1)
	for i, codec := range []kgo.CompressionCodec{kgo.NoCompression(), kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression()} {
		producer := kafka.Producer(kgo.ProducerBatchCompression(codec), kgo.ProducerLinger(20*time.Millisecond))
		rig.ProduceWith(t, producer, topic, 0, slices.Repeat([]string{rig.Attach(rig.Number(i), 1, 1, longAgo)}, 200)...)
	}
	status := rig.Start(t, kafka.Flags(topic)...).Status()
	require.Equal(t, "1000 5 0", status.Get("accepted")+" "+status.Get("lines")+" "+status.Get("rejected"))
}

func TestKafkaOnlyCommittedTransactionsCount(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(1)
	producer := kafka.Producer(kgo.TransactionalID(rig.Name()), kgo.TransactionTimeout(5*time.Minute))
	begin := func(records ...string) {
		require.NoError(t, producer.BeginTransaction())
		rig.ProduceWith(t, producer, topic, 0, records...)
	}
	end := func(how kgo.TransactionEndTry) { require.NoError(t, producer.EndTransaction(t.Context(), how)) }
	begin(settled)
	end(kgo.TryCommit)
	begin(newPhone(2))
	end(kgo.TryAbort)
	begin(rig.Attach(other, 1, 1, longAgo))
	end(kgo.TryCommit)
	begin(newPhone(3))

	s := rig.Start(t, kafka.Flags(topic, "--max-lag", "2s")...)
	s.App.AwaitCheck("device", other, "false")
	s.App.AwaitCheck("device", line, "false") // Neither markers nor an open transaction hold readiness up.

	kafka.Produce(topic, 0, rig.Attach(other, 2, 1, time.Now()))
	s.App.AwaitCheck("device", other, "UNAVAILABLE") // But a swap that is stuck behind one is no reason to say no.
	end(kgo.TryAbort)
	s.App.AwaitCheck("device", other, "true")
	s.App.AwaitCheck("device", line, "false")
	require.Equal(t, "3", s.Status().Get("accepted"))
}

func TestKafkaACompactedTopicHasHolesAndTombstones(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(1, "cleanup.policy", "compact", "segment.ms", "100", "min.cleanable.dirty.ratio", "0.01", "max.compaction.lag.ms", "100")
	produce := func(producer *kgo.Client, key string, value []byte) {
		require.NoError(t, producer.ProduceSync(t.Context(), &kgo.Record{Topic: topic, Key: []byte(key), Value: value}).FirstErr())
	}
	// The broker keeps each idempotent producer's last batch even when it has emptied it.
	for range 5 {
		produce(kafka.Producer(), line, []byte(settled))
	}
	producer := kafka.Producer()
	produce(producer, line, []byte(newPhone(2)))
	rig.Await(t, "the broker has compacted the topic", func() bool {
		produce(producer, other, nil)
		if kafka.Embedded != nil {
			kafka.Embedded.Compact()
		}
		consumer, err := kgo.NewClient(kgo.SeedBrokers(kafka.Address), kgo.ConsumeTopics(topic))
		require.NoError(t, err)
		defer consumer.Close()
		first := consumer.PollRecords(t.Context(), 1).Records()
		return len(first) == 1 && first[0].Offset == 5
	})
	s := rig.Start(t, kafka.Flags(topic)...)
	require.Equal(t, "true", s.App.Check("device", line))
	require.Equal(t, "1 0", s.Status().Get("accepted")+" "+s.Status().Get("rejected"))
}

func metric(t *testing.T, s *rig.Server, name string) float64 {
	t.Helper()
	for row := range strings.Lines(string(rig.Caller{T: t, URL: s.AdminURL}.Get("/metrics").Want(http.StatusOK).Body)) {
		if text, ok := strings.CutPrefix(row, name+" "); ok {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			require.NoError(t, err)
			return value
		}
	}
	require.Fail(t, "no metric "+name)
	return 0
}

func TestKafkaOneRecordBatchesTakeLittleMemory(t *testing.T) {
	t.Parallel()
	const batches = 4000
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(1)
	producer := kafka.Producer(kgo.ProducerBatchMaxBytes(512), kgo.DisableIdempotentWrite(), kgo.MaxProduceRequestsInflightPerBroker(20), kgo.ProducerBatchCompression(kgo.NoCompression()))
	rig.ProduceWith(t, producer, topic, 0, slices.Repeat([]string{settled + strings.Repeat(" ", 150)}, batches)...)
	s := rig.Start(t, kafka.Flags(topic)...)
	require.Equal(t, fmt.Sprint(batches), s.Status().Get("accepted"))
	require.Less(t, metric(t, s, "go_memstats_alloc_bytes_total"), float64(batches*16<<10), "kafka-go's own decoder takes 64 KiB for each")
}

func TestKafkaARecordLargerThanAFetchStopsNothing(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(2, "max.message.bytes", "10000000")
	producer := kafka.Producer(kgo.ProducerBatchMaxBytes(9<<20), kgo.ProducerBatchCompression(kgo.NoCompression()))
	for partition := range int32(2) {
		rig.ProduceWith(t, producer, topic, partition, settled+strings.Repeat(" ", 900<<10), newPhone(2)+strings.Repeat(" ", 5<<20), rig.Attach(other, 1, 1, longAgo))
	}
	s := rig.Start(t, kafka.Flags(topic)...)
	require.Equal(t, "4", s.Status().Get("accepted"))
	rejects := rig.JSON(s.CLI("rejects", "--json")).Items("")
	require.Equal(t, []string{"too_large", "too_large"}, rig.Each(rejects, "cause"))
	require.Equal(t, []string{"1", "1"}, rig.Each(rejects, "offset"))
	require.ElementsMatch(t, []string{topic + "/0", topic + "/1"}, rig.Each(rejects, "source"))
	require.InDelta(t, 2, metric(t, s, `swapd_rejects_total{cause="too_large"}`), 0)
}

func TestKafkaAMissingTopicAndNewPartitionsAreWaitedFor(t *testing.T) {
	t.Parallel()
	kafka, topic := rig.NewKafka(t), rig.Name()
	s := rig.New(t, kafka.Flags(topic)...)
	s.Start()
	s.AwaitOutput("the topic does not exist")
	require.Contains(t, s.CLI("status"), topic+": the topic does not exist")
	s.App.Post("/device-swap/v1/check", rig.About(line)).WantError(503, "UNAVAILABLE")

	kafka.CreateTopic(topic, 1)
	s.AwaitReady()
	_, err := kafka.Admin.CreatePartitions(t.Context(), 2, topic)
	require.NoError(t, err)
	s.AwaitStatus("partitions.2.partition", "2")
	rig.ProduceWith(t, kafka.Producer(), topic, 2, newPhone(1))
	s.App.AwaitCheck("device", line, "true")
}

func TestKafkaWhileTheBrokerIsAwayOnlyAYesIsGiven(t *testing.T) {
	kafka := rig.NewRestartableKafka(t)
	topic := kafka.Topic(2)
	kafka.Produce(topic, 0, settled, rig.Attach(other, 1, 1, time.Now()))
	s := rig.Start(t, kafka.Flags(topic, "--max-lag", "1s")...)
	unguarded := rig.Start(t, kafka.Flags(topic, "--max-lag", "0")...)
	unguarded.App.AwaitCheck("device", line, "false")

	kafka.Stop()
	s.App.AwaitCheck("device", line, "UNAVAILABLE")
	require.NotEmpty(t, s.App.Post("/device-swap/v1/retrieve-date", rig.About(other)).WantError(503, "UNAVAILABLE").Header.Get("Retry-After"))
	require.Equal(t, "UNAVAILABLE", s.App.Check("device", rig.Number(404)))
	require.Equal(t, "true", s.App.Check("device", other))
	require.False(t, s.Ready())
	s.App.Get("/healthz").Want(200)
	require.Equal(t, "false", unguarded.App.Check("device", line))
	unguarded.Crash()
	rig.Await(t, "the job fails", func() bool { return len(unguarded.Status().Items("failingJobs")) > 0 })

	kafka.Start()
	unguarded.AwaitStatus("failingJobs", "[]")
	s.App.AwaitCheck("device", line, "false")
	kafka.Produce(topic, 1, newPhone(2))
	s.App.AwaitCheck("device", line, "true")
	require.Empty(t, s.Status().Items("gaps"))
}

func TestKafkaAFeedOfNothingButRejectsIsNotFresh(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic, avro := kafka.Topic(1), "\x00\x00\x00\x00\x07\x18447700900001"
	kafka.Produce(topic, 0, avro, avro)
	s := rig.New(t, kafka.Flags(topic, "--max-lag", "1s")...)
	s.Start()
	s.AwaitOutput("perhaps Avro")
	require.False(t, s.Ready())
	s.Kill()
	s.Start()
	s.AwaitStatus("partitions.0.offset", "2")
	require.Contains(t, s.Status().Get("reason"), "all being rejected")

	kafka.Produce(topic, 0, settled, avro)
	s.AwaitReady()
	kafka.Produce(topic, 0, slices.Repeat([]string{avro}, 1500)...)
	s.App.AwaitCheck("device", line, "UNAVAILABLE")
	require.LessOrEqual(t, len(rig.JSON(s.CLI("rejects", "--json")).Items("")), 1000)
}

func TestKafkaRejectedRecordsAreReadAgainOnceTheFlagsAreMended(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(1)
	kafka.Produce(topic, 0, settled, newPhone(2))
	s := rig.New(t, kafka.Flags(topic, "--format", "amf")...)
	s.Start()
	s.AwaitStatus("rejected", "2")
	s.Args = kafka.Flags(topic)
	s.Crash()
	require.Equal(t, "true", s.App.Check("device", line))
}

func TestKafkaTopicsDifferInFormatAndShowInAConsumerGroup(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	radius, custom, group := kafka.Topic(1), kafka.Topic(1), rig.Name()
	at := rig.Ago(time.Hour)
	kafka.Produce(radius, 0, `{"Acct-Status-Type":"Start","Calling-Station-Id":"07700900001","3GPP-IMEISV":"5300000021436510"}`)
	require.NoError(t, kafka.Producer().ProduceSync(t.Context(), &kgo.Record{
		Topic: custom, Timestamp: at, Value: []byte(`{"who":{"ids":["` + other + `"]},"imsi":"001010000000001"}`),
	}).FirstErr())
	s := rig.Start(t, kafka.Flags(radius+"=radius+tbcd-imei", "--topic", custom, "--field", custom+":msisdn=who.ids.0", "--country-code", "44", "--kafka-group", group)...)

	require.Equal(t, "35000000123456", rig.JSON(s.CLI("line", line, "--json")).Get("history.0.imei"))
	require.Equal(t, rig.Stamp(at), s.App.Date("sim", other), "a record without a time has Kafka's")
	rig.Await(t, "the group has the position", func() bool {
		offsets, _ := kafka.Admin.FetchOffsets(t.Context(), group)
		position, _ := offsets.Lookup(radius, 0)
		return position.At == 1
	})
}

func TestKafkaSecuredListeners(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	file := func(name string) string { return filepath.Join(kafka.ScriptDir(), name) }
	ca, topic := []string{"--kafka-ca", file("ca.pem")}, kafka.Topic(1)
	kafka.Produce(topic, 0, settled)
	// The user may read this topic and do nothing else: it has no group to commit to.
	_, err := kafka.Admin.CreateACLs(t.Context(), kadm.NewACLs().Allow("User:reader").AllowHosts("*").Topics(topic).
		ResourcePatternType(kadm.ACLPatternLiteral).Operations(kadm.OpRead))
	require.NoError(t, err)
	sasl := func(mechanism string) []string {
		return append([]string{"--kafka-sasl", mechanism, "--kafka-user", "reader"}, ca...)
	}

	for name, c := range map[string]struct {
		listener            int
		flags               []string
		password, complaint string
	}{
		"TLS":                    {listener: 2, flags: ca},
		"mutual TLS":             {listener: 3, flags: append([]string{"--kafka-cert", file("client.pem"), "--kafka-key", file("client.key")}, ca...)},
		"PLAIN":                  {4, sasl("plain"), "reader-secret", ""},
		"SCRAM-SHA-256":          {4, sasl("scram-sha-256"), "reader-secret", ""},
		"SCRAM-SHA-512":          {4, sasl("scram-sha-512"), "reader-secret", ""},
		"a wrong PLAIN password": {4, sasl("plain"), "a-wrong-one", "wrong user name or password"},
		"a wrong SCRAM password": {4, sasl("scram-sha-512"), "a-wrong-one", "wrong user name or password"},
		"no TLS":                 {listener: 2, complaint: "--kafka-tls"},
		"an unknown authority":   {listener: 2, flags: []string{"--kafka-tls"}, complaint: "--kafka-ca"},
		"no client certificate":  {listener: 3, flags: ca, complaint: "--kafka-cert"},
		"no login":               {listener: 4, flags: ca, complaint: "--kafka-sasl"},
	} {
		t.Run(name, func(t *testing.T) {
			s := rig.New(t, append([]string{"--brokers", kafka.Listener(c.listener), "--topic", topic}, c.flags...)...)
			s.Env = []string{"SWAPD_KAFKA_PASSWORD=" + c.password}
			s.Start()
			if c.complaint == "" {
				s.App.AwaitCheck("device", line, "false")
				return
			}
			s.AwaitOutput(c.complaint)
			require.False(t, s.Ready())
			require.NotContains(t, s.Output(), "a-wrong-one")
		})
	}
}
