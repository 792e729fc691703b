//go:build linux

package bench

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/labstack/echo/v4"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"swapd/test/rig"
)

const (
	checkPath   = "/device-swap/v1/check"
	connections = 32
)

const wrkScript = `local requests, n = {}, 0
function init()
  for number in io.lines(%q) do
    table.insert(requests, wrk.format("POST", nil, {Authorization = "Bearer %s", ["Content-Type"] = "application/json"}, '{"phoneNumber":"' .. number .. '"}'))
  end
end
function request() n = n %% #requests + 1; return requests[n] end`

func (b *bench) bankToken() string {
	return b.server.CLI("token", "--client", "bank", "--scope", "device-swap:check")
}

// startBareHandler serves check with nothing but Echo.
func startBareHandler() *httptest.Server {
	e := echo.New()
	e.POST(checkPath, func(c echo.Context) error {
		var request struct{ PhoneNumber string }
		if err := c.Bind(&request); err != nil {
			return err
		}
		return c.JSON(http.StatusOK, struct {
			Swapped bool `json:"swapped"`
		}{})
	})
	return httptest.NewServer(e)
}

// checkRate takes turns between swapd and a bare handler, and keeps the median of each.
func (b *bench) checkRate() {
	bare := startBareHandler()
	defer bare.Close()
	var numbers strings.Builder
	for range 500_000 {
		numbers.WriteString(e164(rand.IntN(*lines)) + "\n")
	}
	script := rig.WriteFile(b.t, "check.lua", fmt.Sprintf(wrkScript, rig.WriteFile(b.t, "numbers", numbers.String()), b.bankToken()))

	var rates [2][]float64
	for round := range 6 {
		url := []string{b.server.URL, bare.URL}[round%2] + checkPath
		out, err := exec.CommandContext(b.t.Context(), "wrk", "-t1", fmt.Sprint("-c", connections), "-d5s", "-s", script, url).CombinedOutput()
		require.NoError(b.t, err, string(out))
		require.NotRegexp(b.t, "Non-2xx|Socket errors", string(out))
		rates[round%2] = append(rates[round%2], b.figure(string(out), "Requests/sec:"))
	}
	ours, theirs := median(rates[0]), median(rates[1])
	b.row("`check` under wrk", perSecond(ours), "bare Echo "+perSecond(theirs), percent(ours, theirs))
}

// checkLatency also asks a bare handler while swapd reads the same feed, which shows what the machine allows.
func (b *bench) checkLatency() {
	bare := startBareHandler()
	defer bare.Close()
	token := b.bankToken()
	ask := func(url string) string {
		feed := b.prepareLive(100_000, nil)
		return percentiles(b.askDuring(url, token, liveTime, func() { feed.run() }))
	}
	theirs := ask(bare.URL)
	b.row("`check` at 5,000/s, during 100,000 records/s", ask(b.server.URL), "bare Echo "+theirs)
}

// checkLatencyInBacklog asks while swapd catches up as fast as it can. It may be behind, so that it still answers.
func (b *bench) checkLatencyInBacklog() {
	const lasts = 5 * time.Second
	b.server.Stop()
	b.publishBacklog(b.topic, b.network, b.backlog, true)
	syscall.Sync()
	usual := b.server.Args
	b.server.Args = slices.Concat(usual, []string{"--max-lag", "0"})
	b.server.Start()
	samples := b.askDuring(b.server.URL, b.bankToken(), lasts, func() {})
	require.Less(b.t, b.recordsRead(), b.backlog, "the backlog was too short for this measure")
	b.row("`check` at 5,000/s, during a backlog", percentiles(samples))
	b.awaitBacklog()
	b.server.Stop()
	b.server.Args = usual
	b.startUntilReady()
}

// askDuring returns the latencies of 5,000 checks a second. They count from when each request was due, so a stall counts
// against every request that it delays.
func (b *bench) askDuring(url, token string, lasts time.Duration, load func()) (samples []time.Duration) {
	due := make(chan time.Time, 5000*int(lasts.Seconds()))
	var mu sync.Mutex
	var work errgroup.Group
	for range connections {
		conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
		require.NoError(b.t, err)
		work.Go(func() error {
			defer func() { _ = conn.Close() }()
			buffer := make([]byte, 4096)
			for at := range due {
				if err := askOn(conn, buffer, token); err != nil {
					return err
				}
				mu.Lock()
				samples = append(samples, time.Since(at))
				mu.Unlock()
			}
			return nil
		})
	}
	work.Go(func() error {
		defer close(due)
		for at, end := time.Now(), time.Now().Add(lasts); at.Before(end); at = at.Add(time.Second / 5000) {
			time.Sleep(time.Until(at))
			due <- at
		}
		return nil
	})
	load()
	require.NoError(b.t, work.Wait())
	return samples
}

// askOn does as little as a client can. It relies on the answer being one flat JSON object.
func askOn(conn net.Conn, buffer []byte, token string) error {
	body := rig.About(e164(rand.IntN(*lines)))
	_, err := conn.Write(fmt.Appendf(buffer[:0], "POST %s HTTP/1.1\r\nHost: swapd\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", checkPath, token, len(body), body))
	var read, n int
	for err == nil && bytes.IndexByte(buffer[:read], '}') < 0 {
		n, err = conn.Read(buffer[read:])
		read += n
	}
	if err == nil && !bytes.HasPrefix(buffer[:read], []byte("HTTP/1.1 200 ")) {
		err = fmt.Errorf("check: %s", buffer[:read])
	}
	return err
}
