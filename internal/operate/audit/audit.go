// Package audit writes who asked what about which line, as JSON Lines, without holding up requests.
//
// The file has no phone numbers, only keyed hashes. An entry that cannot be written is counted, and the
// count is written as soon as anything can be.
package audit

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"swapd/internal/ident"
	"swapd/internal/storage/seal"
	"swapd/internal/worker"
)

const (
	// maxWaiting is some seconds of requests at full speed.
	maxWaiting = 200_000
	// flushInterval lets entries collect, so that a busy server does not sync the file for each.
	flushInterval  = 100 * time.Millisecond
	maxWaitForRoom = 10 * time.Second
)

// Entry is one request.
type Entry struct {
	Time      ident.Millis `json:"time"`
	Client    string       `json:"client,omitzero"`
	Operation string       `json:"operation"`
	Line      ident.Number `json:"-"`
	LineHash  string       `json:"line,omitzero"` // Filled in from Line.
	Purpose   string       `json:"purpose,omitzero"`
	Status    int          `json:"status,omitzero"`
	// Outcome is the answer, or the code of the error.
	Outcome    string `json:"outcome,omitzero"`
	Correlator string `json:"correlator,omitzero"`
	// Dropped is set on an entry that stands for so many that were lost.
	Dropped uint64 `json:"dropped,omitzero"`
}

// Log is an audit log. With no path it records nothing, and still hashes.
type Log struct {
	path    string
	keys    *seal.Ring
	wake    worker.Signal
	flushed worker.Condition

	mu         sync.Mutex
	waiting    []Entry
	unreported uint64 // Dropped, and not yet said so in the file.
	dropped    atomic.Uint64
}

// Open checks that the file can be written.
func Open(path string, keys *seal.Ring) (*Log, error) {
	l := &Log{path: path, keys: keys.Derive("audit"), wake: worker.NewSignal()}
	if path == "" {
		return l, nil
	}
	if err := l.append(nil); err != nil {
		return nil, fmt.Errorf("--audit-log: %w", err)
	}
	return l, nil
}

// Hash returns what stands for a number in the file.
func (l *Log) Hash(number ident.Number) string { return hash(l.keys.Current(), number) }

// EarlierHashes returns what stood for a number before each rotation of the key, oldest first.
func (l *Log) EarlierHashes(number ident.Number) (hashes []string) {
	keys := l.keys.All()
	for _, key := range keys[:len(keys)-1] {
		hashes = append(hashes, hash(key, number))
	}
	return hashes
}

func hash(key seal.Key, number ident.Number) string {
	sum := key.Derive(number.String())
	return hex.EncodeToString(sum[:16])
}

// Dropped counts the entries that were lost since Open.
func (l *Log) Dropped() uint64 { return l.dropped.Load() }

// Record never waits for the disk.
func (l *Log) Record(e Entry) {
	if l.path == "" {
		return
	}
	e.Time = ident.Now()
	l.mu.Lock()
	if len(l.waiting) < maxWaiting {
		l.waiting = append(l.waiting, e)
	} else {
		l.unreported++
		l.dropped.Add(1)
	}
	l.mu.Unlock()
	l.wake.Notify()
}

// RecordMany is for a request about many lines. It waits a while for room, so that a few such requests do not overflow the
// queue.
func (l *Log) RecordMany(ctx context.Context, entries []Entry) {
	if l.path == "" {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, maxWaitForRoom)
	defer cancel()
	for some := range slices.Chunk(entries, maxWaiting/10) {
		_ = l.flushed.Until(ctx, func() bool {
			l.mu.Lock()
			defer l.mu.Unlock()
			return len(l.waiting) < maxWaiting/2
		})
		for _, e := range some {
			l.Record(e)
		}
	}
}

// Run writes entries until ctx ends, and then those that are left.
func (l *Log) Run(ctx context.Context, log *slog.Logger) error {
	worker.Loop(ctx, log, "writing the audit log", l.wake, func(ctx context.Context) (time.Duration, error) {
		err := l.flush(log)
		l.flushed.Broadcast()
		worker.Sleep(ctx, flushInterval)
		return worker.Never, err
	})
	if err := l.flush(log); err != nil {
		return fmt.Errorf("the audit log lacks its last %d entries: %w", len(l.waiting), err)
	}
	return nil
}

func (l *Log) flush(log *slog.Logger) error {
	l.mu.Lock()
	entries := slices.Clip(l.waiting)
	unreported := l.unreported
	l.mu.Unlock()
	written := len(entries)
	if unreported > 0 {
		log.Error("the audit log could not keep up", "dropped", unreported)
		entries = append(entries, Entry{Time: ident.Now(), Operation: "audit.dropped", Dropped: unreported})
	}
	if len(entries) == 0 {
		return nil
	}
	var lines []byte
	for _, e := range entries {
		if e.Line != 0 {
			e.LineHash = l.Hash(e.Line)
		}
		line, err := json.Marshal(e, jsontext.AllowInvalidUTF8(true))
		if err != nil {
			return err
		}
		lines = append(append(lines, line...), '\n')
	}
	if err := l.append(lines); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting = append([]Entry(nil), l.waiting[written:]...)
	l.unreported -= unreported
	return nil
}

// append opens the file each time, so that it can be rotated by renaming it.
func (l *Log) append(lines []byte) error {
	f, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return errors.Join(err, f.Close())
	}
	_, err = f.Write(lines)
	if info.Mode().IsRegular() {
		if err == nil {
			err = f.Sync()
		}
		if err != nil {
			_ = f.Truncate(info.Size()) // Half a line would spoil the next one too.
		}
	}
	return errors.Join(err, f.Close())
}
