package delivery

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
	"swapd/internal/storage/store/storetest"
	"swapd/internal/worker/shard"
	"swapd/internal/worker/workertest"
)

// fixture is an Outbox on a real data file, in a synctest bubble. It speaks HTTP over pipes to one server, which
// stands for every sink.
type fixture struct {
	*Outbox
	t *testing.T

	requestsMu sync.Mutex
	handler    http.HandlerFunc
	requests   []request
}

type request struct {
	id string
	at time.Time
}

func inBubble(t *testing.T, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) {
		shards := &shard.Assignment{}
		shards.Set(shard.All)
		f := &fixture{t: t}
		f.Outbox = New(cmdlog.New(storetest.Open(t, t.TempDir())), Config{
			RetryInitial: time.Second, RetryFor: time.Hour, KeepDead: 24 * time.Hour, Timeout: 10 * time.Second,
			Sinks:   &Sinks{AllowHTTP: true, Allow: prefixes("127.0.0.0/8")},
			Secrets: func(string) [][]byte { return nil }, Shards: shards, Log: slog.New(slog.DiscardHandler),
		})
		require.NoError(t, f.Load())
		f.answerWith(http.StatusNoContent)
		listener := make(pipeListener)
		server := &http.Server{Handler: f}
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(func() { _ = server.Close() })
		f.guarded.transport.DialContext = listener.dial
		workertest.Start(t, f.Run)
		test(t, f)
	})
}

type pipeListener chan net.Conn

func (l pipeListener) dial(context.Context, string, string) (net.Conn, error) {
	client, server := net.Pipe()
	l <- server
	return client, nil
}

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, ok := <-l; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Close() error {
	close(l)
	return nil
}

func (pipeListener) Addr() net.Addr { return &net.TCPAddr{} }

func (f *fixture) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	f.requestsMu.Lock()
	f.requests = append(f.requests, request{r.Header.Get("Webhook-Id"), time.Now()})
	handler := f.handler
	f.requestsMu.Unlock()
	handler(w, r)
}

func (f *fixture) answer(handler http.HandlerFunc) {
	f.requestsMu.Lock()
	defer f.requestsMu.Unlock()
	f.handler = handler
}

func (f *fixture) answerWith(status int) {
	f.answer(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
}

// enqueue queues messages for a path of the sink. The part of an id before its dot names the stream.
func (f *fixture) enqueue(path string, ids ...string) {
	sink, err := f.config.Sinks.New(f.t.Context(), "http://127.0.0.1"+path, nil)
	require.NoError(f.t, err)
	require.NoError(f.t, f.db.Update(func(tx *store.Tx) error {
		for _, id := range ids {
			stream, _, _ := strings.Cut(id, ".")
			f.Enqueue(tx, Message{ID: id, Stream: stream, Client: "bank", Line: 447700900123, Sink: sink, Body: "{}", Queued: ident.Now()})
		}
		return nil
	}))
	synctest.Wait()
}

// streamIDs returns the ids of one message in each of n streams.
func streamIDs(n int) (ids []string) {
	for i := range n {
		ids = append(ids, strconv.Itoa(i)+".1")
	}
	return ids
}

// takeRequests returns the requests since the previous call.
func (f *fixture) takeRequests() []request {
	synctest.Wait()
	f.requestsMu.Lock()
	defer f.requestsMu.Unlock()
	requests := f.requests
	f.requests = nil
	return requests
}

func (f *fixture) takeIDs() (ids []string) {
	for _, r := range f.takeRequests() {
		ids = append(ids, r.id)
	}
	return ids
}

func (f *fixture) requireCounts(pending, dead int64) {
	f.t.Helper()
	synctest.Wait()
	stats, err := f.Stats()
	require.NoError(f.t, err)
	require.Equal(f.t, [2]int64{pending, dead}, [2]int64{stats.Pending, stats.Dead}, "pending and dead")
}
