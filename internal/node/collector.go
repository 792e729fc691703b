package node

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"swapd/internal/worker"
)

// garbageRoom is how much garbage may gather between collections.
const garbageRoom = 96 << 20

// paceCollector gives garbage a fixed room, unless GOGC is set. Go's default lets it grow as large as the
// live heap, which here is the line table: that would double the memory, though the table costs the
// collector nothing to scan.
func paceCollector(ctx context.Context) error {
	live, current := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}, 100
	for os.Getenv("GOGC") == "" {
		metrics.Read(live)
		if percent := int(max(5, min(800, garbageRoom*100/(live[0].Value.Uint64()+1)))); percent != current {
			debug.SetGCPercent(percent)
			current = percent
		}
		if !worker.Sleep(ctx, time.Second) {
			break
		}
	}
	return nil
}
