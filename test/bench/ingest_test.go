//go:build linux

package bench

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"swapd/internal/kafka/broker"
	"swapd/test/rig"
)

func (b *bench) ingest() {
	b.ingestFirstBacklog()
	b.heap, _ = b.sizes()
	b.firstBacklogBesideDiscarding("Ingest into an empty file")
}

func (b *bench) awaitBacklog() { b.awaitRecords(b.backlog) }

// awaitRecords waits until the server has stored so many since its start.
func (b *bench) awaitRecords(count int) {
	for b.recordsRead() < count {
		time.Sleep(50 * time.Millisecond)
	}
}

func (b *bench) recordsRead() int {
	status := b.server.Status()
	accepted, _ := strconv.Atoi(status.Get("accepted"))
	rejected, _ := strconv.Atoi(status.Get("rejected"))
	return accepted + rejected
}

// laterBacklogs is how many it takes to bring three records a line, which fills the journal.
func laterBacklogs() int { return (3**lines + *records - 1) / *records }

// steady times catching up after outages, with every line known and the table loaded. Then it looks for
// growth over a backlog without swaps, since a swap adds to a line's history.
func (b *bench) steady() {
	for range laterBacklogs() {
		b.server.Stop()
		b.publishBacklog(b.topic, b.network, *records, true)
		syscall.Sync()
		b.server.Start()
		rate := float64(*records) / timed(b.awaitBacklog).Seconds()
		b.besideDiscarding("Ingest after an outage", rate, b.discard())
	}
	heap, file := b.sizes()
	b.publishBacklog(b.topic, b.network, *records, false)
	b.catchUp()
	heapAfter, fileAfter := b.sizes()
	b.row("Growth over as many records again", fmt.Sprintf("heap %+.1f%% to %s, file %+.1f%% to %s",
		100*(heapAfter/heap-1), perLine(heapAfter), 100*(fileAfter/file-1), perLine(fileAfter)))
}

func (b *bench) firstBacklogBesideDiscarding(measure string) {
	ours, theirs := inTurns(b.ingestAfresh, func() float64 {
		b.discarded = nil
		return b.discard()
	})
	b.besideDiscarding(measure, ours, theirs)
}

func (b *bench) besideDiscarding(measure string, ours, theirs float64) {
	b.row(measure, perSecond(ours), "fetch and discard "+perSecond(theirs), percent(ours, theirs))
}

// discard reads the latest backlog with swapd's own fetch code, on as many connections, and does nothing with it.
func (b *bench) discard() (rate float64) {
	client, err := broker.New(broker.Config{Brokers: []string{b.kafka.Address}}, b.topic)
	require.NoError(b.t, err)
	defer client.Close()
	layout, err := client.Metadata(b.t.Context(), b.topic)
	require.NoError(b.t, err)
	for _, p := range layout.Partitions[len(b.discarded):] {
		b.discarded = append(b.discarded, broker.PartitionOffset{Partition: p, Cursor: broker.CursorAt(0)})
	}
	var read atomic.Int64
	var work errgroup.Group
	took := timed(func() {
		for wants := range slices.Chunk(b.discarded, max(1, b.partitions/runtime.GOMAXPROCS(0))) {
			work.Go(func() error { return b.drain(client.Fetcher(), wants, &read) })
		}
		require.NoError(b.t, work.Wait())
	})
	require.EqualValues(b.t, b.backlog, read.Load())
	return float64(b.backlog) / took.Seconds()
}

func (b *bench) drain(fetcher *broker.Fetcher, wants []broker.PartitionOffset, read *atomic.Int64) error {
	for n := int64(1); n > 0; read.Add(n) {
		n = 0
		fetched, err := fetcher.Fetch(b.t.Context(), wants, 0)
		for i := 0; err == nil && i < len(wants); i++ {
			err = cmp.Or(fetched[i].Err, fetcher.Read(fetched[i], &wants[i].Cursor, func(*broker.Record) { n++ }))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// importFile loads a CSV row for each line into a new server.
func (b *bench) importFile() {
	path := filepath.Join(b.t.TempDir(), "lines.csv")
	file, err := os.Create(path)
	require.NoError(b.t, err)
	w := bufio.NewWriter(file)
	_, _ = w.WriteString("msisdn,imei,imsi,time\n")
	for line, state := range b.network.lines {
		value := record{line: line, at: state.published}.asJSON()
		parts := strings.Split(string(value), `"`)
		_, _ = w.WriteString(parts[3] + "," + parts[7] + "," + parts[11] + "," + parts[15] + "\n")
	}
	require.NoError(b.t, errors.Join(w.Flush(), file.Close()))

	s := rig.Start(b.t)
	defer s.Stop()
	cmd, most := rig.Command(b.t.Context(), nil, "import", path, "--data", s.Data), 0.0
	took := timed(func() {
		require.NoError(b.t, cmd.Start())
		for strings.Contains(b.procFile(cmd.Process.Pid, "status"), "VmHWM") {
			if status := b.procFile(cmd.Process.Pid, "status"); strings.Contains(status, "VmHWM") {
				most = b.figure(status, "VmHWM:")
			}
			time.Sleep(50 * time.Millisecond)
		}
		require.NoError(b.t, cmd.Wait())
	})
	require.Equal(b.t, strconv.Itoa(*lines), s.Status().Get("lines"))
	b.row("Import of a CSV row for each line", fmt.Sprintf("%s, in %.0f MB", seconds(took), most/1000))
}
