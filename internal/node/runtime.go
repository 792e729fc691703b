package node

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"swapd/internal/worker"
)

// gcHeadroom is how much garbage may gather between collections.
const gcHeadroom = 96 << 20

// tuneGC keeps the garbage between collections at gcHeadroom, unless GOGC is set. Go's default lets garbage grow
// as large as the live heap, which here is the line table. That would double the memory for no gain, since the
// collector never scans the table.
func tuneGC(ctx context.Context) error {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	current := 100
	for os.Getenv("GOGC") == "" {
		metrics.Read(live)
		if percent := int(max(5, min(800, gcHeadroom*100/(live[0].Value.Uint64()+1)))); percent != current {
			debug.SetGCPercent(percent)
			current = percent
		}
		if !worker.Sleep(ctx, time.Second) {
			break
		}
	}
	return nil
}

// minThreads is the least GOMAXPROCS on a small machine. While the writer and a fetcher occupy all of Go's threads, a query
// waits until one is preempted, which takes 10 ms or more. With a spare thread the kernel runs it at once.
const minThreads = 4

// addSpareThreads leaves alone a GOMAXPROCS that is set, or that follows a container's CPU limit.
func addSpareThreads() {
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) == runtime.NumCPU() && runtime.NumCPU() < minThreads {
		runtime.GOMAXPROCS(minThreads)
	}
}
