package detector

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

// These benchmarks each run at two sizes, ten times apart. The cost should follow the job, and not the size.

// busyTable returns a detector whose lines have all swapped, and whose journal is full.
func busyTable(b *testing.B, lines int, config Config) *Detector {
	d := open(b, b.TempDir(), config)
	random := rand.New(rand.NewPCG(1, 1))
	var records []ident.Attach
	for line := range ident.Number(lines) {
		for _, a := range []ident.Attach{seen(1, phoneA, sim1), seen(2, phoneB, sim1), seen(3, phoneC, sim1), seen(4, phoneC, sim1)} {
			a.Number += line
			records = append(records, a)
		}
	}
	for h := range 2 * lines {
		a := withSomeFields(random, seen(5, phoneC, sim1))
		a.Number += ident.Number(random.IntN(lines))
		a.Time += ident.Millis(h)
		records = append(records, a)
	}
	for some := range slices.Chunk(records, 20_000) {
		require.NoError(b, d.Record(some, nil))
	}
	return d
}

func BenchmarkErasingALine(b *testing.B) {
	for _, lines := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(lines, " lines"), func(b *testing.B) {
			d := busyTable(b, lines, Config{SIMOverlap: week})
			b.ReportAllocs()
			for n := number; b.Loop(); n += 101 {
				require.NoError(b, d.Erase(n, hour(100)))
			}
		})
	}
}

func BenchmarkAPurgeWithNothingDue(b *testing.B) {
	for _, lines := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(lines, " lines"), func(b *testing.B) {
			d := busyTable(b, lines, Config{SIMOverlap: week, Monitored: week})
			start := time.Now()
			require.NoError(b, d.purge(b.Context(), hour(10)))
			first := time.Since(start)
			for b.Loop() {
				require.NoError(b, d.purge(b.Context(), hour(11)))
			}
			b.ReportMetric(float64(first.Nanoseconds()), "ns/first")
		})
	}
}

func BenchmarkARecordOfANumberWithManySIMs(b *testing.B) {
	for _, sims := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(sims, " SIMs"), func(b *testing.B) {
			const perBatch = 1000
			d := open(b, b.TempDir(), Config{SIMOverlap: week})
			stopReading := timeReads(d)
			records, sent := make([]ident.Attach, perBatch), 0
			for b.Loop() {
				for i := range records {
					records[i] = seen(0, phoneA+ident.Device(sent%sims), sim1+ident.SIM(sent%sims))
					records[i].Time += ident.Millis(sent)
					sent++
				}
				require.NoError(b, d.Record(records, nil))
			}
			waits := stopReading()
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(sent), "ns/record")
			b.ReportMetric(float64(waits[len(waits)*99/100].Nanoseconds()), "ns/p99-query")
		})
	}
}

// timeReads queries a line every millisecond until stop is called, which returns how long each took, shortest first.
func timeReads(d *Detector) (stop func() []time.Duration) {
	var waits []time.Duration
	var stopped atomic.Bool
	var reading sync.WaitGroup
	reading.Go(func() {
		for len(waits) == 0 || !stopped.Load() {
			time.Sleep(time.Millisecond)
			start := time.Now()
			d.Latest(number+1, SIM)
			waits = append(waits, time.Since(start))
		}
	})
	return func() []time.Duration {
		stopped.Store(true)
		reading.Wait()
		slices.Sort(waits)
		return waits
	}
}
