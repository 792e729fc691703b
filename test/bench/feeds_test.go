//go:build linux

package bench

import (
	"slices"
	"strconv"
	"syscall"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

// feed is a topic with a backlog, and a server that is to read it.
type feed struct {
	topic      string
	partitions int
	network    *network
	server     *rig.Server
}

func (b *bench) newFeed(partitions int, mixed bool) feed {
	f := feed{topic: b.kafka.Topic(int32(partitions)), partitions: partitions, network: newNetwork(*lines, (2+laterBacklogs())**records, mixed)}
	b.publishBacklog(f.topic, f.network, *records, true)
	f.server = rig.New(b.t, slices.Concat(rig.LocalSinks, b.kafka.Flags(f.topic))...)
	syscall.Sync()
	return f
}

// ingestFirstBacklog times swapd from its launch until the whole backlog is durable, and checks its answers.
func (b *bench) ingestFirstBacklog() (rate float64) {
	rate = float64(*records) / timed(func() { b.server.Start(); b.awaitBacklog() }).Seconds()
	require.Equal(b.t, strconv.Itoa(*lines), b.server.Status().Get("lines"))
	b.verify()
	return rate
}

// ingestOther returns the rate of ingest on a feed of its own.
func (b *bench) ingestOther(partitions int, mixed bool) float64 {
	other := *b
	other.feed = b.newFeed(partitions, mixed)
	defer b.kafka.DeleteAll(other.topic)
	defer other.server.Stop()
	return other.ingestFirstBacklog()
}

func (b *bench) uniform() {
	theirs := b.ingestOther(b.partitions, false)
	b.row("Ingest into an empty file", perSecond(b.ingestRate), "a uniform feed "+perSecond(theirs), percent(b.ingestRate, theirs))
}

func (b *bench) manyPartitions() {
	rate := b.ingestOther(256, true)
	b.row("The same on 256 partitions", perSecond(rate), "24 partitions "+perSecond(b.ingestRate), percent(rate, b.ingestRate))
}
