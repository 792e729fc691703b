package e2e

import (
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func (c cluster) startBinary(binary string) *rig.Server {
	s := c.node()
	s.Binary = binary
	s.Crash()
	return s
}

// requireShared has each of two nodes take subscriptions and swaps, which the other must know and help to deliver.
func requireShared(t *testing.T, a, b *rig.Server, firstLine int) {
	t.Helper()
	const lines = 40
	sink := rig.NewSink(t)
	a.AwaitStatus("shares", "32")
	b.AwaitStatus("shares", "32")
	for i := range lines {
		writer, reader := a, b
		if i%2 == 1 {
			writer, reader = b, a
		}
		number, onReader := rig.Number(firstLine+i), rig.Caller{T: t, URL: reader.URL, Token: writer.App.Token}
		id := writer.App.Post(deviceSubscriptions, rig.Subscription("device", number, sink.URL, "", credential("sink-token", time.Now().Add(day)))).Want(201).Body.Get("id")
		onReader.Get(deviceSubscriptions + "/" + id).Want(200)
		writer.App.Ingest(rig.Attach(number, 1, 1, time.Now()))
		onReader.AwaitCheck("device", number, "true")
	}
	rig.Await(t, "every event has come", func() bool {
		return len(slices.Compact(slices.Sorted(slices.Values(rig.Each(sink.Events(), "data.phoneNumber"))))) == lines
	})
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(rig.Each(sink.Events(), "id")))), lines)
	require.NotContains(t, []string{a.Status().Get("delivered"), b.Status().Get("delivered")}, "0")
}

func TestKafkaARollingUpgradeFromTheLastRelease(t *testing.T) {
	t.Parallel()
	release := rig.Release(t)
	c := newCluster(t, rig.NewKafka(t))
	a, b := c.startBinary(release), c.startBinary(release)
	requireShared(t, a, b, 100)

	for i, s := range []*rig.Server{a, b} {
		s.Stop()
		s.Binary = rig.Binary
		s.Crash()
		requireShared(t, a, b, 200+100*i)
	}
	require.Len(t, a.App.Get(deviceSubscriptions).Want(200).Body.Items(""), 120)
}

func TestKafkaTheLastReleaseJoinsANewClusterUntilANewFeatureIsUsed(t *testing.T) {
	t.Parallel()
	release := rig.Release(t)
	c := newCluster(t, rig.NewKafka(t))
	current, old := c.start(), c.startBinary(release)
	requireShared(t, current, old, 100)
	old.App.AwaitCheck("sim", rig.Number(100), "true")
	current.App.Ingest(settled)
	old.App.AwaitCheck("sim", line, "false")

	// The old node cannot read provisioning. It must not pass over it and go on saying no.
	current.App.Post("/ingest/v1/sims", `{"msisdn":"`+line+`","imsi":"001010000000099"}`).Want(200)
	old.AwaitOutput("newer swapd")
	old.Stop()
	old.Args = append(old.Args, "--max-lag", "1s")
	old.Start()
	old.App.AwaitCheck("sim", line, "UNAVAILABLE")

	old.Stop()
	old.Binary = rig.Binary
	old.Crash()
	require.Equal(t, "true", old.App.Check("sim", line))
}

// It has Kafka in its name so that it runs with the other tests that need the last release.
func TestKafkaADataFolderAndABackupOfTheLastReleaseAreUpgraded(t *testing.T) {
	t.Parallel()
	release, proxy := rig.Release(t), rig.NewSink(t)
	var d sample
	s := rig.New(t, slices.Concat(rig.LocalSinks, d.flags(proxy))...)
	s.Binary = release
	s.Crash()
	d.fill(t, s, proxy)
	backup := filepath.Join(t.TempDir(), "backup")
	s.CLI("backup", backup)
	s.Kill()

	startUpgraded := func() {
		proxy := rig.NewSink(t)
		s.Binary, s.Args = rig.Binary, slices.Concat(rig.LocalSinks, d.flags(proxy))
		s.Crash()
		d.requireWhole(t, s, proxy)
		s.Stop()
	}
	startUpgraded()

	s.Binary = release
	requireRefusal(t, s, "format version 2")
	s.CLI("restore", backup, "--force") // This is the way back.
	s.Crash()
	require.Equal(t, d.SwappedAt, s.App.Date("device", line))
	s.Stop()

	s.Binary = rig.Binary
	s.CLI("restore", backup, "--force")
	startUpgraded()
}
