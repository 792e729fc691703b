package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strings"
	"time"

	"swapd/internal/operate/admin"
	"swapd/internal/operate/console"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
	"swapd/internal/worker/shard"
)

// version is set by the linker in a release.
var version string

// Version returns the build's version.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return strings.Trim(info.Main.Version, "()")
	}
	return version
}

// Node is a server that has its ports and data, and is ready to run.
type Node struct {
	*parts
	// Admin reaches its admin API, and has the address of its public one.
	Admin   admin.Client
	Console *console.Console

	public, private port
	db              *store.DB
}

// Open takes the ports and loads the data. The caller closes the node.
func Open(ctx context.Context, config *Config, log *slog.Logger) (_ *Node, err error) {
	n := &Node{}
	defer func() {
		if err != nil {
			_ = n.Close()
		}
	}()
	if err := n.listen(config, log); err != nil {
		return nil, err
	}
	if config.BootstrapFrom != "" && !store.Exists(config.Data) {
		log.Info("fetching a peer's snapshot", "peer", config.BootstrapFrom)
		if err := config.bootstrap(ctx); err != nil {
			return nil, err
		}
	}
	if n.db, err = store.Open(config.Data); err != nil {
		return nil, err
	}
	if n.parts, err = wire(n.db, config, strings.TrimSuffix(cmp.Or(config.PublicURL, n.public.url), "/"), log); err != nil {
		return nil, err
	}
	if err := n.handleIncidents(); err != nil {
		return nil, err
	}
	n.Console = n.newConsole(n.Admin.Token)
	return n, saveLastRun(n.db, config)
}

func (n *Node) listen(config *Config, log *slog.Logger) error {
	secure, tlsErr := serverTLS(config, log)
	token, err := Secret("SWAPD_ADMIN_TOKEN")
	if err = cmp.Or(tlsErr, err); err != nil {
		return err
	}
	if token != "" && len(token) < 16 {
		return errors.New("SWAPD_ADMIN_TOKEN must have 16 characters or more")
	}
	if n.public, err = openPort("--listen", config.Listen, secure); err != nil {
		return err
	}
	if !config.AdminTLS {
		secure = nil
	}
	n.private, err = openPort("--admin-listen", config.AdminListen, secure)
	n.Admin = admin.Client{URL: n.private.url, Token: cmp.Or(token, rand.Text()), API: n.public.url}
	return err
}

// Close releases the ports and the data folder.
func (n *Node) Close() error {
	for _, p := range []port{n.public, n.private} {
		if p.Listener != nil {
			_ = p.Close() // Run has closed it already, if it ran.
		}
	}
	if n.parts != nil && n.kafka != nil {
		n.kafka.Close()
	}
	if n.parts != nil && n.swapTopicClient != nil {
		n.swapTopicClient.Close()
	}
	if n.db == nil {
		return nil
	}
	return n.db.Close()
}

// Run serves until ctx ends or a part fails. It stops in the order that loses nothing: first the ports,
// then the workers, and last the log that both write to.
func (n *Node) Run(ctx context.Context) error {
	removeCredentials, err := n.Admin.WriteCredentials(n.config.Data)
	if err != nil {
		return err
	}
	defer removeCredentials()
	n.log.Info("swapd is listening", "version", Version(), "api", n.public.url, "admin", n.private.url, "lines", n.Lines.Stats().Lines)

	addSpareThreads()
	base := []job{func(ctx context.Context) error { return n.Audit.Run(ctx, n.log) }}
	if n.member != nil {
		base = append(base, n.member.Run)
	} else {
		n.Shards.Set(shard.All)
	}
	return runInLayers(n.jobs.Watch(ctx), base, []job{
		n.afterJoining(n.Feed.Run), n.Subscriptions.Run, n.Outbox.Run, n.afterJoining(n.swapTopic.Run), n.Sponsor.Run, n.Console.Run, n.reportReadiness, n.probeDisk, tuneGC,
		func(ctx context.Context) error { return n.Intake.Run(ctx, n.log) },
		n.afterJoining(func(ctx context.Context) error { return n.Lines.Run(ctx, n.log) }),
		func(ctx context.Context) error { return n.Eraser.Run(ctx, n.log) },
		func(ctx context.Context) error { return n.keys.Run(ctx, n.log) },
	}, []job{
		func(ctx context.Context) error { return Serve(ctx, n.public, n.api, n.log) },
		func(ctx context.Context) error { return Serve(ctx, n.private, n.adminHandler(), n.log) },
	})
}

// afterJoining holds back a job that changes lines, until the cluster has agreed to this node's settings.
func (n *Node) afterJoining(run job) job {
	return func(ctx context.Context) error {
		if n.member != nil {
			select {
			case <-n.member.Joined():
			case <-ctx.Done():
				return nil
			}
		}
		return run(ctx)
	}
}

func (n *Node) reportReadiness(ctx context.Context) error {
	for ready := false; worker.Sleep(ctx, time.Second); {
		stale := n.Fresh()
		if stale == nil && !ready {
			n.log.Info("answers are fresh")
		} else if stale != nil && ready {
			n.log.Warn("answers that could be wrong are now refused with 503", "reason", stale)
		}
		ready = stale == nil
	}
	return nil
}

func (n *Node) adminHandler() http.Handler {
	access := admin.Access{Token: n.Admin.Token}
	if n.member != nil {
		access.PeerToken = func() string { return peerToken(n.keys.Wrappers.Current()) }
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", n.metrics.Handler())
	mux.Handle("GET /{$}", http.RedirectHandler(console.Path, http.StatusSeeOther))
	mux.Handle(console.Path, n.Console.Handler())
	mux.Handle("/", n.adminService().Handler(access, func(operations *http.ServeMux) {
		admin.ConsoleLink.Serve(operations, func(context.Context, admin.None) (string, error) { return n.Console.Link(), nil })
	}))
	return mux
}

// API returns the handler of the public API.
func (n *Node) API() http.Handler { return n.api }
