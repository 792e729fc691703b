package e2e

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

// runOf returns 200 records of other lines, which is enough for a source to be judged by.
func runOf(record func(number string) string) (records []string) {
	for i := range 200 {
		records = append(records, record(rig.Number(1000+i)))
	}
	return records
}

func awaitReason(t *testing.T, s *rig.Server, words string) {
	t.Helper()
	rig.Await(t, "the node is stale because of: "+words, func() bool { return strings.Contains(s.Status().Get("reason"), words) })
	require.False(t, s.Ready())
}

func TestKafkaOnePartitionOfRejectsIsStaleWhileOthersFlow(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(2)
	s := rig.Start(t, kafka.Flags(topic, "--max-lag", "1s")...)
	kafka.Produce(topic, 0, settled)
	s.App.AwaitCheck("device", line, "false")
	for range 20 {
		kafka.Produce(topic, 1, "\x00avro")
		kafka.Produce(topic, 0, settled)
	}
	awaitReason(t, s, "source "+topic+"/1: its last 20 records were all rejected")
	require.Equal(t, "UNAVAILABLE", s.App.Check("device", line))
	require.Contains(t, metricsOf(t, s), "swapd_faulty_sources 1")
	require.Contains(t, s.CLI("accept-gap"), topic+"/1")
	s.Crash()
	s.App.AwaitCheck("device", line, "false")
}

func TestKafkaARenamedIMEIStopsOnlyDeviceAnswersAndIsReadAgainOnceMapped(t *testing.T) {
	t.Parallel()
	kafka, sink := rig.NewKafka(t), rig.NewSink(t)
	topic := kafka.Topic(1)
	s := rig.Start(t, kafka.Flags(topic, "--max-lag", "1s")...)
	kafka.Produce(topic, 0, settled, rig.Attach(other, 1, 1, longAgo))
	s.App.AwaitCheck("device", other, "false")
	s.App.Subscribe("device", line, sink.URL, `,"subscriptionExpireTime":"`+rig.Stamp(time.Now().Add(4*time.Second))+`"`)
	expired := time.Now().Add(5 * time.Second)

	renamed := strings.NewReplacer(`"imei"`, `"equipment"`).Replace
	kafka.Produce(topic, 0, append([]string{renamed(newPhone(2))}, runOf(func(n string) string { return renamed(rig.Attach(n, 1, 1, time.Now())) })...)...)
	awaitReason(t, s, "had no IMEI")
	require.Equal(t, "UNAVAILABLE", s.App.Check("device", other))
	s.App.AwaitCheck("sim", other, "false")

	time.Sleep(time.Until(expired)) // The subscription must outwait the fault.
	s.Args = append(s.Args, "--field", "imei=equipment")
	s.Crash()
	s.App.AwaitCheck("device", line, "true")
	s.App.AwaitCheck("device", other, "false")
	require.Equal(t, []string{swapped, ended}, rig.Each(sink.Await(2), "type"))
}

func TestAMappedFieldThatNeverMatchesIsStale(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, "--max-lag", "100ms", "--field", "imei=equipmnet")
	post(s.App, runOf(func(n string) string { return rig.Attach(n, 1, 1, longAgo) })...)
	awaitReason(t, s, "source http:app: its last 200 records had no IMEI")
	require.Equal(t, "UNAVAILABLE false", answers(s, rig.Number(1000)))
}

func TestKafkaASourceOfOnlySkippedRecordsIsSilentAndItsProbesAreShown(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(2) // The second is never used, which is no fault.
	s := rig.Start(t, kafka.Flags(topic+"=radius", "--max-silence", "2s")...)
	kafka.Produce(topic, 0, withMember(settled, `"probe":"mme-1"`), `{"probe":"mme\u001b[2"}`)
	rig.Await(t, "the source is silent", func() bool {
		kafka.Produce(topic, 0, withMember(newPhone(1), `"Acct-Status-Type":"Stop"`))
		return strings.Contains(s.Status().Get("reason"), "silent")
	})
	s.Kill()
	s.Start()
	awaitReason(t, s, "source "+topic+"/0: it has been silent")
	require.Equal(t, []string{"mme-1", "mme?[2"}, rig.Each(s.Status().Items("probes"), "name"))
	require.Regexp(t, `mme-1 +20\S+ +720h\S+ +1 +0`, s.CLI("status"))
	require.Contains(t, metricsOf(t, s), `swapd_probe_rejects_total{probe="mme?[2"} 1`)

	rig.Await(t, "an attach ends the silence", func() bool {
		kafka.Produce(topic, 0, newPhone(1))
		return s.App.Check("device", line) == "false"
	})
}

func TestKafkaATopicThatIsLeftOutIsStaleUntilItIsRetired(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	kept, dropped := kafka.Topic(1), kafka.Topic(1)
	kafka.Produce(dropped, 0, settled)
	s := rig.Start(t, kafka.Flags(kept, "--topic", dropped)...)
	s.Stop()
	s.Args = kafka.Flags(kept)
	s.Start()
	awaitReason(t, s, dropped+" was read before")
	require.Contains(t, s.CLI("accept-gap"), "no longer in --topic")
	s.Crash()
	require.Equal(t, "false", s.App.Check("device", line))
}

func TestKafkaASubscriptionDoesNotExpireDuringAGap(t *testing.T) {
	t.Parallel()
	kafka, sink := rig.NewKafka(t), rig.NewSink(t)
	topic := kafka.Topic(1)
	kafka.Produce(topic, 0, settled)
	s := rig.Start(t, kafka.Flags(topic)...)
	expiry, lost := time.Now().Add(3*time.Second), newPhone(2)
	s.App.Subscribe("device", line, sink.URL, `,"subscriptionExpireTime":"`+rig.Stamp(expiry)+`"`)
	s.Kill()
	kafka.Produce(topic, 0, lost)
	kafka.DeleteAll(topic)
	s.Start()
	rig.Await(t, "the topic has been read past the expiry", func() bool {
		return s.Status().Get("partitions.0.readThrough") > rig.Stamp(expiry.Add(time.Second))
	})
	s.Feed(lost, "import", "-")
	s.CLI("accept-gap")
	require.Equal(t, []string{swapped, ended}, rig.Each(sink.Await(2), "type"))
}

// damageNewerMetaPage flips a bit in the one of bbolt's two meta pages that has the higher transaction id.
func damageNewerMetaPage(t *testing.T, s *rig.Server) {
	const txidAt = 64
	path := filepath.Join(s.Data, "swapd.db")
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	newer := data
	if second := data[os.Getpagesize():]; binary.NativeEndian.Uint64(second[txidAt:]) > binary.NativeEndian.Uint64(data[txidAt:]) {
		newer = second
	}
	newer[40] ^= 1
	require.NoError(t, os.WriteFile(path, data, 0o600))
}

func TestKafkaALostCommitIsAGapUnlessKafkaHasItsRecords(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(1)
	kafka.Produce(topic, 0, settled, rig.Attach(other, 1, 1, longAgo))
	s := rig.Start(t, kafka.Flags(topic)...)
	kafka.Produce(topic, 0, newPhone(2))
	s.App.AwaitCheck("device", line, "true")
	s.Kill()
	damageNewerMetaPage(t, s)
	s.Crash()
	require.Equal(t, "true false", s.App.Check("device", line)+" "+s.App.Check("device", other))

	s.App.Ingest(rig.Attach(other, 2, 1, time.Now()))
	s.Kill()
	damageNewerMetaPage(t, s)
	for range 2 {
		s.Kill()
		s.Start()
		awaitReason(t, s, "gap")
		require.Equal(t, "UNAVAILABLE", s.App.Check("device", other))
	}
	require.Contains(t, s.CLI("accept-gap"), "last commit was damaged")
}
