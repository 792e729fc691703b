package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"swapd/detector"
	"swapd/internal/operate/admin"
	"swapd/internal/storage/store"
)

// WithStopped opens a data folder that no server is using, and lets use reach it through the same admin
// API as a running one. Nothing is read from Kafka or delivered meanwhile. keyFile may be empty.
func WithStopped(ctx context.Context, dir, keyFile string, use func(admin.Client) error) (err error) {
	db, err := store.Open(dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	config := &Config{Data: dir, SIMOverlap: 168 * time.Hour, Records: Records{Format: "attach"}}
	before, ok, err := lastRuns.Read(db, lastRunKey)
	if err != nil {
		return err
	}
	config.KeyFile = cmp.Or(keyFile, before.KeyFile)
	config.EventsTopic = before.EventsTopic
	if ok {
		config.SIMOverlap = time.Duration(before.SIMOverlapMillis) * time.Millisecond
	}
	if before.JoinsByIMSI || !ok {
		config.stoppedSIMWait = 24 * time.Hour
	}
	log := slog.New(slog.DiscardHandler)
	p, err := wire(db, config, "swapd", log)
	if err != nil {
		return err
	}
	private, err := openPort("--admin-listen", "127.0.0.1:0", nil)
	if err != nil {
		return err
	}
	client := admin.Client{URL: private.url, Token: rand.Text()}
	ctx, done := context.WithCancel(ctx)
	defer done()
	return runInLayers(ctx, []job{
		func(ctx context.Context) error {
			return Serve(ctx, private, p.adminService().Handler(admin.Access{Token: client.Token}, func(*http.ServeMux) {}), log)
		},
		func(context.Context) error {
			defer done()
			return use(client)
		},
	})
}

// Compact rewrites a stopped folder's data file without what was deleted from it, and returns its sizes.
func Compact(ctx context.Context, dir string) (before, after int64, err error) {
	db, err := store.Open(dir)
	if err != nil {
		return 0, 0, err
	}
	before = db.Size()
	lines, err := detector.Open(db, detector.Config{})
	if err == nil {
		err = lines.Checkpoint(ctx) // The journal may still hold an erased line.
	}
	if err != nil {
		return 0, 0, errors.Join(err, db.Close())
	}
	after, err = db.CompactAndClose()
	return before, after, err
}
