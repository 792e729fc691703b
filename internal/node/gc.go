package node

import (
	"context"
	"os"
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
