//go:build linux

package bench

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/stretchr/testify/require"
)

const warmUpRecords = 2_000_000

type streamsFigures struct {
	name                 string
	rate, resident, disk float64
	afterStop, afterKill time.Duration
}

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
	b.inMemory = b.runStreams("memory", b.t.TempDir())
	b.inMemory.name = "Kafka Streams in memory"
}

func (b *bench) streamsWithRocksDB() {
	folder := b.t.TempDir()
	b.rocksDB = b.runStreams("rocksdb", folder)
	b.rocksDB.name = "Kafka Streams with RocksDB"
	require.NoError(b.t, filepath.Walk(filepath.Join(folder, b.topic+"-rocksdb"), func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			b.rocksDB.disk += float64(info.Size())
		}
		return err
	}))
	for _, took := range []*time.Duration{&b.rocksDB.afterStop, &b.rocksDB.afterKill} {
		var p streamsProcess
		*took = timed(func() { p = b.startStreams("rocksdb", folder, b.topic, "0"); b.expect(p, "running") })
		require.NoError(b.t, p.Process.Kill())
		_ = p.Wait()
	}
}

// runStreams times the backlog on a JVM that has been warmed up on another topic. Its start and its last
// flush are left out, where swapd's are counted.
func (b *bench) runStreams(store, folder string) (figures streamsFigures) {
	warmUp := b.kafka.Topic(int32(b.partitions))
	b.publishBacklog(warmUp, newNetwork(warmUpRecords/3, warmUpRecords), warmUpRecords, true)
	p := b.startStreams(store, folder, warmUp, strconv.Itoa(warmUpRecords), b.topic, strconv.Itoa(*records))
	b.expect(p, "running", "read", "running")
	figures.rate = float64(*records) / timed(func() { b.expect(p, "read") }).Seconds()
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

// beside describes one of the figures, if this peer was run.
func (f streamsFigures) beside(figure string) string {
	if f.rate == 0 {
		return ""
	}
	return f.name + " " + figure
}
