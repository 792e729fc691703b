//go:build linux

package bench

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/sr"

	"swapd/internal/kafka/broker"
	"swapd/test/rig"
)

// feed is a topic with a backlog, and a server that is to read it.
type feed struct {
	topic      string
	partitions int
	// backlog is how many records each of its backlogs has.
	backlog int
	network *network
	server  *rig.Server
	// discarded is how far each partition has been read beside swapd.
	discarded []broker.PartitionOffset
}

// mixedFeed is the headline workload. The others each differ from it in one way.
func mixedFeed() feed {
	return feed{partitions: 24, backlog: *records, network: newNetwork(*lines, (3+laterBacklogs())**records)}
}

// smallFeed has a fifth of the lines and records.
func smallFeed() feed {
	const fraction = 5
	return feed{partitions: 24, backlog: *records / fraction, network: newNetwork(*lines/fraction, *records/fraction)}
}

// prepare publishes a feed's first backlog, and returns a bench for it. Its server is yet to be started.
func (b *bench) prepare(f feed, flags ...string) *bench {
	other := *b
	other.feed = f
	other.topic = b.kafka.Topic(int32(f.partitions))
	other.publishBacklog(other.topic, f.network, f.backlog, true)
	other.server = rig.New(b.t, slices.Concat(rig.LocalSinks, b.kafka.Flags(other.topic), flags)...)
	syscall.Sync()
	return &other
}

// finish frees the memory and disk of a feed that has been measured.
func (b *bench) finish() {
	b.server.Stop()
	b.kafka.DeleteAll(b.topic)
	require.NoError(b.t, os.RemoveAll(b.server.Data))
}

// ingestFirstBacklog times swapd from its launch until the whole backlog is durable, and checks its answers.
func (b *bench) ingestFirstBacklog() (rate float64) {
	rate = float64(b.backlog) / timed(func() { b.server.Start(); b.awaitBacklog() }).Seconds()
	require.Equal(b.t, strconv.Itoa(len(b.network.lines)), b.server.Status().Get("lines"))
	b.verify()
	return rate
}

// ingestAfresh is ingestFirstBacklog on another server, which it then removes. So it can be repeated.
func (b *bench) ingestAfresh() (rate float64) {
	fresh := *b
	fresh.server = rig.New(b.t, b.server.Args...)
	fresh.server.Env = b.server.Env
	rate = fresh.ingestFirstBacklog()
	fresh.server.Stop()
	require.NoError(b.t, os.RemoveAll(fresh.server.Data))
	return rate
}

func (b *bench) besideMixed(measure string, other *bench) {
	rate, mixed := inTurns(other.ingestAfresh, b.ingestAfresh)
	b.row(measure, perSecond(rate), "the mixed feed "+perSecond(mixed), percent(rate, mixed))
}

func (b *bench) uniform() {
	f := mixedFeed()
	f.network.uniform = true
	other := b.prepare(f)
	defer b.kafka.DeleteAll(other.topic)
	mixed, uniform := inTurns(b.ingestAfresh, other.ingestAfresh)
	b.row("Ingest into an empty file", perSecond(mixed), "a uniform feed "+perSecond(uniform), percent(mixed, uniform))
}

func (b *bench) manyPartitions() {
	f := mixedFeed()
	f.partitions = 256
	other := b.prepare(f)
	defer b.kafka.DeleteAll(other.topic)
	b.besideMixed("The same on 256 partitions", other)
}

func (b *bench) avro() {
	registry := rig.NewRegistry(b.t)
	registry.Add("attach-value", sr.Schema{Schema: avroSchema})
	f := mixedFeed()
	f.network.encode = record.asAvro
	other := b.prepare(f, registry.Flags()...)
	defer b.kafka.DeleteAll(other.topic)
	other.server.Env = []string{"SWAPD_SCHEMA_REGISTRY_PASSWORD=" + rig.RegistryPassword}
	b.besideMixed("The same as Avro", other)
}

func (b *bench) joined() {
	f := mixedFeed()
	f.network.withoutNumbers = true
	other := b.prepare(f, "--imsi-prefix", ownNetwork)
	defer other.finish()
	b.besideMixed("The same with numbers joined by IMSI", other)
	other.ingestFirstBacklog()
	with, _ := other.sizes()
	b.row("Heap per line for the IMSI index", perLine(with-b.heap))
}

// radius has a smaller feed, since each record is over ten times as large.
func (b *bench) radius() {
	f := smallFeed()
	f.network.encode = record.asRADIUS
	f.network.resolution = 1000
	other := b.prepare(f, "--format", "radius")
	defer b.kafka.DeleteAll(other.topic)
	other.firstBacklogBesideDiscarding(fmt.Sprintf("Ingest of FreeRADIUS JSON with %d attributes", len(radiusAttributes)))
}

// upgrade times the first start on a file that the last release has filled.
func (b *bench) upgrade() {
	f := mixedFeed()
	f.network.uniform = true
	f.backlog = *lines
	other := b.prepare(f)
	defer other.finish()
	other.server.Binary = rig.Release(b.t)
	other.ingestFirstBacklog()
	other.server.Binary = rig.Binary
	other.server.Stop()
	first := timed(other.startUntilReady)
	other.verify()
	other.server.Stop()
	b.row("Start to ready on a file of format 1", seconds(first), "the next start "+seconds(timed(other.startUntilReady)))
}
