//go:build linux

package bench

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const (
	watchlist = "/watchlists/v1/customers"
	// One line in so many is on the watchlist.
	watchedOneIn      = 5
	numbersPerRequest = 100_000
)

// watch puts lines on a new watchlist, in a scattered order, and returns how long the server took.
func (b *bench) watch(bank rig.Caller, sink string) (took time.Duration) {
	created := bank.Do(http.MethodPut, watchlist, `{"sink":"`+sink+`","kinds":["sim","device"]}`)
	require.Equal(b.t, http.StatusCreated, created.Status, string(created.Body))
	watched := *lines / watchedOneIn
	for first := 0; first < watched; first += numbersPerRequest {
		var numbers []string
		for i := first; i < min(first+numbersPerRequest, watched); i++ {
			numbers = append(numbers, e164(i*2654435761%watched))
		}
		body := `{"add":["` + strings.Join(numbers, `","`) + `"]}`
		took += timed(func() {
			require.Equal(b.t, strconv.Itoa(len(numbers)), bank.Post(watchlist+"/numbers", body).Body.Get("added"))
		})
	}
	return took
}

// watchedSwaps returns how many swaps the lines of the watchlist have had.
func (b *bench) watchedSwaps() (swaps int64) {
	for _, line := range b.network.lines[:*lines/watchedOneIn] {
		swaps += int64(line.phone)
	}
	return swaps
}

// watchlistSize fills a watchlist on a new server, whose file has no free pages to hide its growth.
func (b *bench) watchlistSize() {
	s := rig.Start(b.t)
	defer s.Stop()
	fileSize := func() float64 { return b.figure(string(s.Admin().Get("/metrics").Body), "swapd_store_bytes") }
	bank := s.As("bank")
	before := fileSize()
	took := b.watch(bank, "none")
	watched := float64(*lines / watchedOneIn)
	b.row("Filling a watchlist with "+count(watched)+" numbers", fmt.Sprintf("%s, %.0f B each on disk", seconds(took), (fileSize()-before)/watched))
}

// watchlistIngest times catching up after an outage, with and without a watchlist by turns, and keeps the median of each.
func (b *bench) watchlistIngest() {
	sink := &countingSink{}
	server := httptest.NewServer(sink)
	defer server.Close()
	var with, without []float64
	for range 3 {
		without = append(without, b.catchUpOnRecentRecords())

		b.watch(b.server.As("bank"), server.URL)
		swapsBefore, eventsBefore := b.watchedSwaps(), sink.accepted.Load()
		with = append(with, b.catchUpOnRecentRecords())
		// There are more events if a line shows its first phone or SIM.
		due := eventsBefore + b.watchedSwaps() - swapsBefore
		rig.Await(b.t, "every swap of a watched line has been sent", func() bool { return sink.accepted.Load() >= due })
		b.server.AwaitStatus("pendingEvents", "0")
		require.Equal(b.t, http.StatusNoContent, b.server.As("bank").Do(http.MethodDelete, watchlist, "").Status)
	}
	b.row("Ingest after an outage, with that watchlist", perSecond(median(with)), "without it "+perSecond(median(without)), percent(median(with), median(without)))
}

// catchUpOnRecentRecords returns the rate at which swapd reads a record for each line, new enough to send events.
func (b *bench) catchUpOnRecentRecords() float64 {
	b.catchUp()
	b.server.Stop()
	b.publish(b.topic, *lines, func(int) record { return b.network.next(time.Now().UnixMilli(), true) })
	syscall.Sync()
	b.server.Start()
	return float64(*lines) / timed(func() { b.awaitRecords(*lines) }).Seconds()
}
