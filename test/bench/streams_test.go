//go:build linux

package bench

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strconv"

	"github.com/stretchr/testify/require"
)

const (
	warmUpRecords = 2_000_000
	// headlineRounds is more than other measures get, since this is the one that is quoted.
	headlineRounds = 5
)

type streamsFigures struct{ rate, resident float64 }

type streamsProcess struct {
	*exec.Cmd
	in  io.WriteCloser
	out *bufio.Scanner
}

func (b *bench) startStreams(args ...string) streamsProcess {
	// With a 2 GB heap, half of its time goes into collecting garbage.
	cmd := exec.CommandContext(b.t.Context(), "java", append([]string{"-Xms8g", "-Xmx8g", "-XX:+UseParallelGC", "-cp", *peer, "Peer", b.kafka.Address}, args...)...)
	in, err := cmd.StdinPipe()
	require.NoError(b.t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(b.t, err)
	require.NoError(b.t, cmd.Start())
	return streamsProcess{cmd, in, bufio.NewScanner(out)}
}

func (b *bench) expect(p streamsProcess, lines ...string) {
	for _, want := range lines {
		require.True(b.t, p.out.Scan(), "Kafka Streams has stopped")
		require.Equal(b.t, want, p.out.Text())
	}
}

func (b *bench) streamsInMemory() {
	ours, theirs := inRounds(headlineRounds, b.ingestAfresh, func() float64 {
		b.inMemory = b.runStreams("memory", b.t.TempDir())
		return b.inMemory.rate
	})
	b.row("Ingest into an empty file", perSecond(ours), b.inMemory.beside(perSecond(theirs)), fmt.Sprintf("%.1fx", ours/theirs))
}

// streamsWithRocksDB has a smaller feed, since the whole one would take half an hour. That favours RocksDB, whose cache then
// holds more of the lines.
func (b *bench) streamsWithRocksDB() {
	other := b.prepare(smallFeed())
	defer other.finish()
	theirs := other.runStreams("rocksdb", b.t.TempDir()).rate
	ours := other.ingestFirstBacklog()
	b.row("Ingest of a fifth of that", perSecond(ours), "Kafka Streams with RocksDB "+perSecond(theirs), fmt.Sprintf("%.1fx", ours/theirs))
}

// runStreams times the backlog on a JVM that has been warmed up on another topic. Its start and its last
// flush are left out, where swapd's are counted.
func (b *bench) runStreams(store, folder string) (figures streamsFigures) {
	warmUp := b.kafka.Topic(int32(b.partitions))
	b.publishBacklog(warmUp, newNetwork(warmUpRecords/3, warmUpRecords), warmUpRecords, true)
	p := b.startStreams(store, folder, warmUp, strconv.Itoa(warmUpRecords), b.topic, strconv.Itoa(b.backlog))
	b.expect(p, "running", "read", "running")
	figures.rate = float64(b.backlog) / timed(func() { b.expect(p, "read") }).Seconds()
	figures.resident = b.resident(p.Process.Pid)
	for _, line := range b.sample() {
		if b.network.hasWatch(line) {
			continue // The peer knows of one SIM for each line.
		}
		_, err := fmt.Fprintln(p.in, number(line))
		require.NoError(b.t, err)
		b.expect(p, strconv.FormatInt(b.network.lines[line].changed, 10))
	}
	require.NoError(b.t, errors.Join(p.in.Close(), p.Wait()))
	return figures
}

// beside describes one of the figures, if the peer was run.
func (f streamsFigures) beside(figure string) string {
	if f.rate == 0 {
		return ""
	}
	return "Kafka Streams in memory " + figure
}
