package cluster

import (
	"context"
	"math/bits"
	"time"

	"swapd/internal/worker"
	"swapd/internal/worker/shard"
)

// groupPoll is how often a node that is outside the group asks who holds the shards.
const groupPoll = 2 * time.Second

// UnownedShards returns how many shards no node is known to work on, and why this node holds none, if it has been
// told. Events for the lines of those shards are neither queued nor delivered until a node takes them.
func (n *Node) UnownedShards() (count int, cause string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.inGroup {
		return 0, "" // The group has given all the others to its other members.
	}
	if n.groupErr != nil {
		cause = n.groupErr.Error()
	}
	return shard.Count - bits.OnesCount64(n.heldByOthers), cause
}

func (n *Node) setInGroup(in bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.inGroup, n.groupErr, n.heldByOthers = in, nil, 0
}

func (n *Node) setGroupError(err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.groupErr = err
}

// watchGroup keeps heldByOthers up to date. A group that cannot be described counts as holding nothing.
func (n *Node) watchGroup(ctx context.Context) error {
	for worker.Sleep(ctx, groupPoll) {
		n.mu.Lock()
		inGroup := n.inGroup
		n.mu.Unlock()
		if inGroup {
			continue
		}
		held, _ := n.config.Client.AssignedPartitions(ctx, n.groupID())
		var mask uint64
		for _, index := range held {
			mask |= 1 << uint32(index)
		}
		n.mu.Lock()
		n.heldByOthers = mask
		n.mu.Unlock()
	}
	return nil
}
