//go:build linux

package bench

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// sizes returns the live heap and the file, in bytes.
func (b *bench) sizes() (heap, file float64) {
	admin := b.server.Admin()
	admin.Get("/debug/pprof/heap?gc=1")
	admin.Get("/debug/pprof/heap?gc=1") // Pools take two collections to empty.
	metrics := string(admin.Get("/metrics").Body)
	return b.figure(metrics, "go_memstats_heap_alloc_bytes"), b.figure(metrics, "swapd_store_bytes")
}

func perLine(bytes float64) string { return fmt.Sprintf("%.0f B", bytes/float64(*lines)) }

func (b *bench) footprint() {
	resident := b.resident(b.server.PID())
	heap, file := b.sizes()
	b.row("Memory per line", "heap "+perLine(heap)+", resident "+perLine(resident), b.inMemory.beside("resident "+perLine(b.inMemory.resident)))
	b.row("Disk per line", perLine(file))
}

func (b *bench) startUntilReady() {
	b.server.Start()
	b.server.AwaitReady()
}

func (b *bench) restart() {
	b.server.Stop()
	b.row("Restart to ready, after a stop", seconds(timed(b.startUntilReady)))
	b.server.Kill()
	b.row("Restart to ready, after kill -9", seconds(timed(b.startUntilReady)))
	b.server.Kill()
	file, err := os.Open(filepath.Join(b.server.Data, "swapd.db"))
	require.NoError(b.t, err)
	require.NoError(b.t, errors.Join(unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close()))
	b.row("Restart to ready, with the file not in the page cache", seconds(timed(b.startUntilReady)))
	b.row("Only touching as much new memory as a restart fills", "", seconds(b.touch(int(b.resident(b.server.PID())))))
}

// touch shows how long the kernel, and under it a hypervisor, takes to hand out memory.
func (b *bench) touch(size int) time.Duration {
	const huge = 2 << 20
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	require.NoError(b.t, err)
	defer func() { require.NoError(b.t, unix.Munmap(memory)) }()
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // As swapd asks.
	return timed(func() {
		_ = inParallel(size/huge, runtime.GOMAXPROCS(0), func(i int) error { clear(memory[i*huge:][:huge]); return nil })
	})
}

func (b *bench) idle() {
	const lasts, ticksPerSecond = 10, 100
	ticks := func() int {
		fields := strings.Fields(b.procFile(b.server.PID(), "stat"))
		user, _ := strconv.Atoi(fields[13])
		system, _ := strconv.Atoi(fields[14])
		return user + system
	}
	before := ticks()
	time.Sleep(lasts * time.Second)
	b.row("CPU when idle", fmt.Sprintf("%.1f%% of a core", 100*float64(ticks()-before)/ticksPerSecond/lasts))
}
