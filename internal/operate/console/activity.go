package console

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/worker"
)

const (
	sampleEvery = 2 * time.Second
	keptSamples = 61 // Two minutes.
	keptSwaps   = 8
)

var chartNames = [...]string{"Attaches", "Swaps", "Deliveries"}

// activity is the recent past, for the overview. It holds no full number, so an erasure need not reach it.
type activity struct {
	mu      sync.Mutex
	samples [][len(chartNames)]uint64 // Running totals.
	swaps   []recentSwap
}

type recentSwap struct {
	Number, Kind string
	At           ident.Millis
}

// Run samples the node's counters until ctx ends.
func (c *Console) Run(ctx context.Context) error {
	for a := c.activity; ; {
		if s, err := c.config.Status(); err == nil {
			a.mu.Lock()
			a.samples = append(a.samples[max(0, len(a.samples)-keptSamples+1):], [...]uint64{s.Accepted, s.DeviceSwaps + s.SIMSwaps, s.Delivered})
			a.mu.Unlock()
		}
		if !worker.Sleep(ctx, sampleEvery) {
			return nil
		}
	}
}

func (a *activity) swapped(swaps []detector.Swap) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, swap := range swaps[max(0, len(swaps)-keptSwaps):] {
		a.swaps = append(a.swaps[max(0, len(a.swaps)-keptSwaps+1):], recentSwap{swap.Number.Masked(), swap.Kind.String(), swap.At})
	}
}

// chart is a rate over time, drawn in a box of 120 by 40.
type chart struct {
	Name       string
	Total      uint64
	Rate, Peak float64
	Line, Area string // The points of an SVG polyline, and of the polygon under it.
}

func (a *activity) view() (charts []chart, swaps []recentSwap) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for series, name := range chartNames {
		c := chart{Name: name}
		rates := make([]float64, keptSamples-1)
		for i := 1; i < len(a.samples); i++ {
			c.Total = a.samples[i][series]
			c.Rate = float64(c.Total-a.samples[i-1][series]) / sampleEvery.Seconds()
			rates[len(rates)-len(a.samples)+i] = c.Rate
		}
		c.Peak = slices.Max(rates)
		var points strings.Builder
		for i, rate := range rates {
			fmt.Fprintf(&points, "%.1f,%.1f ", float64(i)*120/float64(len(rates)-1), 39-36*rate/max(c.Peak, 1))
		}
		c.Line = points.String()
		c.Area = "0,40 " + points.String() + "120,40"
		charts = append(charts, c)
	}
	swaps = slices.Clone(a.swaps)
	slices.Reverse(swaps)
	return charts, swaps
}
