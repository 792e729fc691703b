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

// runStreams times the backlog on a JVM that has been warmed up on another topic. Its start and its last
// flush are left out, where swapd's are counted.
func (b *bench) runStreams() {
	warmUp, folder := b.kafka.Topic(partitions), b.t.TempDir()
	b.publishBacklog(warmUp, newNetwork(warmUpRecords/3, warmUpRecords), warmUpRecords, true)
	p := b.startStreams(folder, warmUp, strconv.Itoa(warmUpRecords), b.topic, strconv.Itoa(*records))
	b.expect(p, "running", "read", "running")
	b.streams.rate = float64(*records) / timed(func() { b.expect(p, "read") }).Seconds()
	b.streams.resident = b.resident(p.Process.Pid)
	for _, line := range b.sample() {
		_, err := fmt.Fprintln(p.in, number(line))
		require.NoError(b.t, err)
		b.expect(p, strconv.FormatInt(b.network.lines[line].changed, 10))
	}
	require.NoError(b.t, errors.Join(p.in.Close(), p.Wait()))
	require.NoError(b.t, filepath.Walk(filepath.Join(folder, b.topic+"-peer"), func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			b.streams.disk += float64(info.Size())
		}
		return err
	}))

	for _, took := range []*time.Duration{&b.streams.afterStop, &b.streams.afterKill} {
		*took = timed(func() { p = b.startStreams(folder, b.topic, "0"); b.expect(p, "running") })
		require.NoError(b.t, p.Process.Kill())
		_ = p.Wait()
	}
}

// beside describes a figure of Kafka Streams, if it was run.
func (b *bench) beside(figure string) string {
	if b.streams.rate == 0 {
		return ""
	}
	return "Kafka Streams " + figure
}
