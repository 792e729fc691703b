// Package cluster runs swapd on several machines, with Kafka as the engine: one topic carries the command
// log, another the attaches that nodes take in themselves, and a consumer group shares out the work.
//
// Every node applies every command in the same order. A node that cannot be sure of doing so, because it
// has another key, is too old for a command, or has missed some, stops and says why.
package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"swapd/internal/kafka/broker"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/groupcommit"
	"swapd/internal/storage/keyring"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
	"swapd/internal/worker/shard"
)

// Config describes a node's place in a cluster.
type Config struct {
	Name string
	Keys *keyring.Keyring
	// HasData says that this node has data from before the cluster.
	HasData bool
	// Settings must be the same on every node. With Impose this node's become the cluster's.
	Settings map[string]string
	Impose   bool
	MaxLag   time.Duration

	// Watermark returns a moment before which this node has recorded every attach.
	Watermark func() time.Time
	Client    *broker.Client
	Shards    *shard.Assignment
	Log       *slog.Logger
}

// CommandTopic returns the name of a cluster's command log.
func CommandTopic(cluster string) string { return "swapd." + cluster + ".commands" }

// AttachTopic returns the name of the topic for a cluster's own attaches.
func AttachTopic(cluster string) string { return "swapd." + cluster + ".attaches" }

// Node is this process's part in a cluster.
type Node struct {
	config   Config
	db       *store.DB
	log      *cmdlog.Log
	join     cmdlog.Op[joinRequest]
	identity identity

	// origin identifies this process, and sequence numbers its envelopes, so that one that lands twice is applied
	// once.
	origin   string
	sequence uint64

	mu        sync.Mutex
	state     membership // As stored.
	partition broker.Partition
	// caughtUp is when the leader last had nothing more, and confirmedAt when the brokers last said that it leads.
	caughtUp, confirmedAt time.Time
	lastApplied           appliedEnvelope
	topicIsGone           bool
	// hazards says how the cluster's topics could lose records.
	hazards []string
	// inGroup is set while the group has given this node its shares. If it has not, groupErr says why, and
	// heldByOthers is the mask of the shards that other nodes are known to hold.
	inGroup      bool
	groupErr     error
	heldByOthers uint64

	applied worker.Condition
	syncs   groupcommit.Queue[*error]
	joined  chan struct{}
	stopped context.Context //nolint:containedctx // Appends have no context of their own, and must end with Run.
	stop    context.CancelFunc
	// rejoining says that the data belonged to this cluster before this start.
	rejoining bool
}

// Open returns this node's part in the cluster, and makes log replicate through it.
func Open(log *cmdlog.Log, config Config) (*Node, error) {
	n := &Node{config: config, db: log.DB(), log: log, origin: rand.Text(), joined: make(chan struct{})}
	n.stopped, n.stop = context.WithCancel(context.Background())
	n.syncs.Commit = n.syncGroup
	n.join = cmdlog.Define(log, joinCommand, applyJoin)
	log.Replicate(n)

	state, _, err := memberships.Read(n.db, onlyKey)
	n.identity = identity{Key: config.Keys.Wrappers.First().Fingerprint()}
	switch {
	case err != nil:
		return nil, err
	case state.Name == config.Name && state.Stamp.Key != n.identity.Key:
		return nil, ErrOtherKey
	case state.Name == config.Name:
		n.state, n.identity = state, state.Stamp
		n.rejoining = true
		return n, nil
	case config.HasData:
		n.identity.Lineage = config.Keys.Data.First().Derive("lineage " + config.Name).Fingerprint()
	}
	n.state = membership{Cursor: broker.CursorAt(0)}
	return n, nil
}

// Run follows the log and takes a share of the work. It returns an error only if this node must stop.
func (n *Node) Run(ctx context.Context) error {
	defer n.stop()
	defer context.AfterFunc(ctx, n.stop)()
	if err := n.retry(ctx, "preparing the cluster's topics", n.whileStarting(n.prepareTopics)); err != nil || ctx.Err() != nil {
		return err
	}
	work, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, n.stop)()
	work.Go(func() error { return n.retry(ctx, "following the cluster's log", n.follow) })
	work.Go(func() error { return n.watchTopics(ctx) })
	work.Go(func() error { return n.watchGroup(ctx) })
	work.Go(func() error {
		if err := n.retry(ctx, "joining the cluster", n.whileStarting(n.requestJoin)); err != nil || ctx.Err() != nil {
			return err
		}
		close(n.joined)
		n.config.Log.Info("joined the cluster", "name", n.config.Name)
		return n.retry(ctx, "sharing out the work", n.runGroupMember)
	})
	return work.Wait()
}

// fatalError marks an error that trying again cannot cure.
type fatalError struct{ error }

func (f fatalError) Unwrap() error { return f.error }

// retry calls try until it succeeds, fails with a fatalError, or ctx ends.
func (n *Node) retry(ctx context.Context, job string, try func(context.Context) error) error {
	var errorLog worker.ErrorLogger
	for {
		err := try(ctx)
		if errors.As(err, &fatalError{}) {
			return fmt.Errorf("cluster %s: %w", n.config.Name, err)
		}
		if err == nil || ctx.Err() != nil {
			return nil //nolint:nilerr // An error at a stop is only the stop.
		}
		errorLog.Report(n.config.Log, job, err)
		worker.Sleep(ctx, 500*time.Millisecond)
	}
}

// whileStarting keeps the error of a step that comes before joining, as the reason why this node is not ready.
func (n *Node) whileStarting(step func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		err := step(ctx)
		n.setGroupError(err)
		return err
	}
}

// Joined is closed once the cluster has accepted this node. Until then it must not ingest.
func (n *Node) Joined() <-chan struct{} { return n.joined }

func (n *Node) hasJoined() bool {
	select {
	case <-n.joined:
		return true
	default:
		return false
	}
}

// Fresh returns nil if the log has been read to its end within MaxLag.
func (n *Node) Fresh() error {
	switch {
	case !n.hasJoined() && (n.config.MaxLag > 0 || !n.rejoining):
		if _, cause := n.UnownedShards(); cause != "" {
			return errors.New("this node has not joined the cluster yet: " + cause)
		}
		return errors.New("this node has not joined the cluster yet")
	case n.config.MaxLag > 0 && n.lag() > n.config.MaxLag:
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.topicIsGone {
			return errors.New("the cluster's log, topic " + CommandTopic(n.config.Name) + ", does not exist")
		}
		return errors.New("this node is behind on the cluster's log")
	}
	return nil
}

func (n *Node) lag() time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	return max(time.Since(n.caughtUp), time.Since(n.confirmedAt))
}
