package cluster

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"swapd/internal/kafka/broker"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/worker"
)

const (
	// writeTimeout is how long a write waits for Kafka before it is answered with an error.
	writeTimeout = 5 * time.Second
	syncTimeout  = 2 * time.Second
	// ingestTimeout is longer, since this node may have a backlog of attaches to read before the new ones.
	ingestTimeout = 30 * time.Second
)

// appliedEnvelope is the results of the latest envelope of this process that was applied.
type appliedEnvelope struct {
	sequence uint64
	results  []error
}

func unavailable(cause error) error { return fmt.Errorf("%w: %w", cmdlog.ErrUnavailable, cause) }

// Publish implements cmdlog.Replicator. It is never called concurrently.
func (n *Node) Publish(commands []cmdlog.Command) (results []error) {
	for len(commands) > 0 {
		count, size := 1, len(commands[0].Body)
		for ; count < len(commands) && size+len(commands[count].Body) < maxPayload-count*64; count++ {
			size += len(commands[count].Body)
		}
		some, err := n.publish(commands[:count])
		if err != nil {
			return append(results, slices.Repeat([]error{unavailable(err)}, len(commands))...)
		}
		results = append(results, some...)
		commands = commands[count:]
	}
	return results
}

func (n *Node) publish(commands []cmdlog.Command) (results []error, err error) {
	ctx, cancel := context.WithTimeout(n.stopped, writeTimeout)
	defer cancel()
	if commands[0].Name != joinCommand {
		if err := n.awaitJoined(ctx); err != nil {
			return nil, err
		}
	}
	n.sequence++
	payload, err := json.Marshal(envelope{Origin: n.origin, Sequence: n.sequence, Commands: commands}, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return nil, err
	}
	// An envelope that lands behind a rotation of the key is skipped, and is sent again under the new one.
	for applied := false; !applied; {
		key := n.config.Keys.Wrappers.Current()
		if _, err := n.produce(ctx, CommandTopic(n.config.Name), nil, n.seal(key, recordVersion, payload)); err != nil {
			return nil, err
		}
		err := n.applied.Until(ctx, func() bool {
			n.mu.Lock()
			defer n.mu.Unlock()
			results = n.lastApplied.results
			applied = n.lastApplied.sequence == n.sequence
			return applied || key != n.config.Keys.Wrappers.Current()
		})
		if err != nil {
			return nil, err
		}
	}
	return results, nil
}

func (n *Node) awaitJoined(ctx context.Context) error {
	select {
	case <-n.joined:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// produce tries until ctx ends. That may append the record twice, which is harmless in both topics.
func (n *Node) produce(ctx context.Context, topic string, key, value []byte) (int64, error) {
	for {
		offset, err := n.config.Client.Produce(ctx, topic, 0, key, value)
		if err == nil || !worker.Sleep(ctx, 200*time.Millisecond) {
			return offset, withRights(err)
		}
	}
}

// PublishAttaches sends one record of attaches to every node, and returns once await says that this one has stored
// it. The note goes in the record's key, which builds for format 1 ignore. If it is extended, they stop at it.
func (n *Node) PublishAttaches(ctx context.Context, note, attaches []byte, extended bool, await func(context.Context, string, int64) error) error {
	topic, version := AttachTopic(n.config.Name), byte(recordVersion)
	if extended {
		version = extendedVersion
	}
	writing, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	if err := n.awaitJoined(writing); err != nil {
		return unavailable(err)
	}
	key := n.config.Keys.Wrappers.Current()
	offset, err := n.produce(writing, topic, n.seal(key, version, note), n.seal(key, version, attaches))
	if err != nil {
		return unavailable(err)
	}
	reading, cancel := context.WithTimeout(ctx, ingestTimeout)
	defer cancel()
	if err := await(reading, topic, offset); err != nil {
		return unavailable(err)
	}
	return nil
}

// Sync implements cmdlog.Replicator. If Kafka cannot be reached it still succeeds, for as long as this node was
// caught up within MaxLag.
func (n *Node) Sync(context.Context) error {
	var err error
	n.syncs.Submit(&err)
	if err != nil && n.Fresh() != nil {
		return unavailable(err)
	}
	return nil
}

func (n *Node) syncGroup(results []*error) {
	ctx, cancel := context.WithTimeout(n.stopped, syncTimeout)
	defer cancel()
	err := n.catchUp(ctx)
	for _, result := range results {
		*result = err
	}
}

// catchUp waits until this node has applied all that the log holds now.
func (n *Node) catchUp(ctx context.Context) error {
	var partition broker.Partition
	err := n.applied.Until(ctx, func() bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		partition = n.partition
		return partition.Topic != ""
	})
	if err != nil {
		return err
	}
	end, err := n.config.Client.EndOffset(ctx, partition)
	if err != nil {
		return err
	}
	return n.applied.Until(ctx, func() bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		return n.state.Cursor.Offset >= end
	})
}
