package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"

	"swapd/test/rig"
)

func TestKafkaAGapFailsClosedUntilItIsAccepted(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(*testing.T, *rig.Kafka, string){
		"deleted before they were read": func(_ *testing.T, kafka *rig.Kafka, topic string) {
			kafka.Produce(topic, 0, newPhone(2))
			kafka.DeleteAll(topic)
		},
		"deleted and created again": func(t *testing.T, kafka *rig.Kafka, topic string) {
			_, err := kafka.Admin.DeleteTopic(t.Context(), topic)
			require.NoError(t, err)
			kafka.CreateTopic(topic, 1)
			// It grows past the stored offset, so that only its id gives it away.
			rig.ProduceWith(t, kafka.Producer(), topic, 0, settled, settled, settled)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			kafka := rig.NewKafka(t)
			topic := kafka.Topic(1)
			kafka.Produce(topic, 0, settled)
			kafka.DeleteAll(topic) // What was gone before the first start is no gap.
			kafka.Produce(topic, 0, settled)
			s := rig.Start(t, kafka.Flags(topic)...)
			s.Stop()
			lose(t, kafka, topic)
			rig.ProduceWith(t, kafka.Producer(), topic, 0, rig.Attach(other, 1, 1, time.Now()))

			for range 2 {
				s.Kill()
				s.Start()
				s.App.AwaitCheck("device", other, "true")
				s.AwaitStatus("partitions.0.lag", "0")
				require.Equal(t, "UNAVAILABLE", s.App.Check("device", line))
				require.Contains(t, s.CLI("status"), name)
			}
			require.Contains(t, s.Output(), "accept-gap")
			require.Contains(t, s.CLI("accept-gap"), name)
			s.Crash()
			require.Equal(t, "false", s.App.Check("device", line))
		})
	}
}

// garbler is a producer's compressor whose output no consumer can decompress.
type garbler struct{}

func (garbler) Compress(*bytes.Buffer, []byte, ...kgo.CompressFlag) ([]byte, kgo.CompressionCodecType) {
	return []byte("not gzip"), kgo.CodecGzip
}

func TestABatchThatCannotBeDecodedIsAGap(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	if kafka.Embedded == nil {
		t.Skip("a real broker refuses such a batch")
	}
	topic := kafka.Topic(1)
	kafka.Produce(topic, 0, settled)
	s := rig.Start(t, kafka.Flags(topic)...)
	producer := kafka.Producer(kgo.WithCompressor(garbler{}), kgo.ProducerLinger(time.Second))
	rig.ProduceWith(t, producer, topic, 0, slices.Repeat([]string{newPhone(2)}, 141)...)
	rig.ProduceWith(t, producer, topic, 0, newPhone(3), newPhone(3))
	kafka.Produce(topic, 0, rig.Attach(other, 1, 1, time.Now()))

	s.App.AwaitCheck("device", other, "true")
	require.Equal(t, "UNAVAILABLE", s.App.Check("device", line))
	accepted := s.CLI("accept-gap")
	require.Contains(t, accepted, "offsets 1 to 141 cannot be decoded")
	require.Contains(t, accepted, "offsets 142 to 143 cannot be decoded")
	require.Equal(t, "false", s.App.Check("device", line))
}

func TestKafkaALogThatWasLostAndHasGrownAgainIsAGap(t *testing.T) {
	kafka := rig.NewRestartableKafka(t)
	logs, topic := filepath.Join(kafka.ScriptDir(), "data"), kafka.Topic(1)
	kafka.Produce(topic, 0, settled, settled)
	s := rig.Start(t, kafka.Flags(topic)...)
	s.Stop()

	// The topic keeps its id and grows past the stored offset, so that only the leader's epoch gives it away.
	kafka.Stop()
	require.NoError(t, os.RemoveAll(filepath.Join(logs, topic+"-0")))
	kafka.Start()
	rig.ProduceWith(t, kafka.Producer(), topic, 0, rig.Attach(other, 1, 1, time.Now()), settled, settled)

	s.Start()
	s.App.AwaitCheck("device", other, "true")
	require.Equal(t, "UNAVAILABLE", s.App.Check("device", line))
	require.Contains(t, s.CLI("status"), "truncated below offset 2")
}

func TestKafkaAFolderThatItFedIsStaleWithoutIt(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(1)
	kafka.Produce(topic, 0, settled)
	s := rig.Start(t, kafka.Flags(topic)...)
	s.Args = nil
	for range 2 {
		s.Stop()
		s.Start()
		require.Equal(t, "UNAVAILABLE", s.App.Check("device", line))
		require.Contains(t, s.CLI("status"), "start with --brokers")
	}
	s.Args = []string{"--max-lag", "0"}
	s.Crash()
	require.Equal(t, "false", s.App.Check("device", line))
}
