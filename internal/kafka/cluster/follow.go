package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/sync/errgroup"

	"swapd/internal/kafka/broker"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/keyring"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
)

// envelope is the payload of a record in the command log.
type envelope struct {
	Origin   string           `json:"origin"`
	Sequence uint64           `json:"sequence"`
	Commands []cmdlog.Command `json:"commands"`

	sealedWith seal.Key
}

var (
	errMissed = errors.New("commands that this node has not read are no longer in Kafka, so its data is stale for good: " +
		"empty its data folder and start it with --bootstrap-from")
	errRecreated = errors.New("the command topic is not the one that this node was reading: " +
		"start one node under a new --cluster name, and the others from it with --bootstrap-from")
)

var errReplacedKey = errors.New("it is sealed with a key that has been replaced")

// errLeaderChanged ends following, which then starts again with the new leader.
var errLeaderChanged = errors.New("the command topic has a new leader")

// follow applies the log until something goes wrong.
func (n *Node) follow(ctx context.Context) error {
	for {
		partition, err := n.findLeader(ctx)
		n.mu.Lock()
		n.topicIsGone = errors.Is(err, broker.ErrNoTopic)
		n.mu.Unlock()
		if err != nil {
			return err
		}
		work, reading := errgroup.WithContext(ctx)
		work.Go(func() error { return n.read(reading, partition) })
		work.Go(func() error { return n.watchLeader(reading, partition) })
		if err := work.Wait(); !errors.Is(err, errLeaderChanged) {
			return err
		}
	}
}

// findLeader asks the brokers who leads the command topic.
func (n *Node) findLeader(ctx context.Context) (broker.Partition, error) {
	topic := CommandTopic(n.config.Name)
	asked := time.Now()
	metadata, err := n.config.Client.Metadata(ctx, topic)
	if err != nil || len(metadata.Partitions) == 0 {
		return broker.Partition{}, errors.Join(err, metadata.TopicErrors[topic])
	}
	found := metadata.Partitions[0]

	defer n.applied.Broadcast()
	n.mu.Lock()
	defer n.mu.Unlock()
	if !sameLeader(found, n.partition) && n.caughtUp.After(n.confirmedAt) {
		n.caughtUp = n.confirmedAt
	}
	n.partition = found
	if !found.Unconfirmed {
		n.confirmedAt = asked
	}
	return found, nil
}

func sameLeader(a, b broker.Partition) bool {
	return a.TopicID == b.TopicID && a.Leader == b.Leader && a.LeaderEpoch == b.LeaderEpoch
}

// watchLeader returns once the partition has another leader. The old one may never say so itself.
func (n *Node) watchLeader(ctx context.Context, partition broker.Partition) error {
	for worker.Sleep(ctx, broker.PollInterval(time.Second, n.config.MaxLag)) {
		if now, err := n.findLeader(ctx); err == nil && !sameLeader(now, partition) {
			return errLeaderChanged
		}
	}
	return ctx.Err()
}

// read applies what one leader has, until it fails.
func (n *Node) read(ctx context.Context, partition broker.Partition) error {
	n.mu.Lock()
	state := n.state
	n.mu.Unlock()
	if state.TopicID != partition.TopicID && state.TopicID != [16]byte{} && partition.TopicID != [16]byte{} {
		if partition.Unconfirmed {
			return partition.Trouble()
		}
		return fatalError{errRecreated}
	}
	fetcher := n.config.Client.Fetcher()
	wait := broker.PollInterval(500*time.Millisecond, n.config.MaxLag)

	for ctx.Err() == nil {
		asked := time.Now()
		fetched, err := fetcher.Fetch(ctx, []broker.PartitionOffset{{Partition: partition, Cursor: state.Cursor}}, wait)
		if errors.Is(err, broker.ErrThrottled) {
			continue
		}
		if err == nil {
			err = fetched[0].Err
		}
		if errors.Is(err, broker.ErrLost) {
			return fatalError{errMissed}
		}
		if err == nil {
			state.TopicID = partition.TopicID
			state, err = n.applyFetch(fetcher, fetched[0], state)
		}
		if err != nil {
			return err
		}
		n.mu.Lock()
		n.state = state
		if state.Cursor.Offset >= fetched[0].HighWatermark && sameLeader(partition, n.partition) {
			n.caughtUp = asked
		}
		n.mu.Unlock()
		n.applied.Broadcast()
	}
	return ctx.Err()
}

// applyFetch applies one fetch in one transaction, and returns the state that it stored with it.
func (n *Node) applyFetch(fetcher *broker.Fetcher, fetched broker.FetchResult, state membership) (membership, error) {
	var envelopes []envelope
	var stop error
	before := state
	err := fetcher.Read(fetched, &state.Cursor, func(record *broker.Record) {
		e, err := n.decodeEnvelope(record)
		switch {
		case stop != nil:
		case err == nil:
			envelopes = append(envelopes, e)
		case errors.Is(err, errors.ErrUnsupported), record.Err != nil, state.Name == "" && len(envelopes) == 0:
			stop = fatalError{err}
		default: // A node with another key wrote it, while the cluster was being founded or its key was being changed.
			n.config.Log.Warn("skipped a record in the cluster's log that is not the cluster's", "offset", record.Offset, "error", err)
		}
	})
	if err = errors.Join(stop, err); err != nil || state.Cursor == before.Cursor {
		return before, err
	}
	state.Name, state.Stamp = n.config.Name, n.identity
	err = n.db.Update(func(tx *store.Tx) error {
		memberships.Put(tx, onlyKey, state)
		for _, e := range envelopes {
			if err := n.apply(tx, e); err != nil {
				return err
			}
		}
		return nil
	})
	if errors.Is(err, cmdlog.ErrNewer) || errors.Is(err, store.ErrDamaged) || errors.Is(err, keyring.ErrNewKeyNeeded) {
		err = fatalError{err}
	}
	return state, err
}

func (n *Node) decodeEnvelope(record *broker.Record) (e envelope, err error) {
	if record.Err != nil {
		return e, record.Err
	}
	payload, key, err := n.unseal(record.Value)
	if err != nil {
		return e, err
	}
	if key != n.config.Keys.Wrappers.Current() && slices.Contains(n.config.Keys.Wrappers.All(), key) {
		return e, errReplacedKey
	}
	e.sealedWith = key
	if err := json.Unmarshal(payload, &e, json.RejectUnknownMembers(true), jsontext.AllowInvalidUTF8(true)); err != nil {
		return e, fmt.Errorf("%w: %w", errNewerRecord, err)
	}
	return e, nil
}

// apply applies an envelope's commands, unless it has been applied before. It also skips an envelope that a later
// one has overtaken, which happens only if its publisher gave up on it, and one whose key has just been replaced.
func (n *Node) apply(tx *store.Tx, e envelope) error {
	last := origins.Count(tx, []byte(e.Origin), 0)
	if int64(e.Sequence) <= last || !n.config.Keys.IsCurrent(tx, e.sealedWith) {
		return nil
	}
	origins.Count(tx, []byte(e.Origin), int64(e.Sequence)-last)
	results := make([]error, len(e.Commands))
	for i, command := range e.Commands {
		results[i] = n.log.Apply(tx, command)
		if cmdlog.Failed(results[i]) {
			return results[i]
		}
	}
	if e.Origin == n.origin {
		tx.OnCommit(func() {
			n.mu.Lock()
			defer n.mu.Unlock()
			n.lastApplied = appliedEnvelope{e.Sequence, results}
		})
	}
	return nil
}
