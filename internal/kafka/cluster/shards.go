package cluster

import (
	"cmp"
	"context"
	"errors"
	"math/bits"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"

	"swapd/internal/worker"
	"swapd/internal/worker/shard"
)

const (
	// sessionTimeout is when Kafka counts a silent node as dead. It is the least that brokers allow by default.
	sessionTimeout = 6 * time.Second
	heartbeat      = 500 * time.Millisecond
	// maxBehind is when a node that cannot apply the log, say for a full disk, leaves its work to the others.
	maxBehind = 8 * time.Second
	// maxAbsence bounds how long a node stays out of the group because its feed is behind. It must come back,
	// since all nodes may be behind and the outbox must still be sent.
	maxAbsence = 30 * time.Second
)

var (
	errBehind     = errors.New("this node cannot keep up with the cluster's log, and has left its share to the others")
	errFeedBehind = errors.New("this node's feed is behind, so it has left its share to the others")
)

func (n *Node) groupID() string { return "swapd." + n.config.Name + ".work" }

func (n *Node) feedBehind() bool { return time.Since(n.config.Watermark()) > maxBehind }

func (n *Node) runGroupMember(ctx context.Context) error {
	err := n.participate(ctx)
	n.setGroupError(err)
	for left := time.Now(); errors.Is(err, errFeedBehind) && n.feedBehind() && time.Since(left) < maxAbsence; {
		if !worker.Sleep(ctx, heartbeat) {
			break
		}
	}
	return err
}

// participate joins the consumer group, and works on the shards that it assigns until the group or this node
// fails.
func (n *Node) participate(ctx context.Context) error {
	if n.lag() > maxBehind {
		return errBehind
	}
	topic := CommandTopic(n.config.Name)
	group, err := n.config.Client.JoinGroup(kafka.ConsumerGroupConfig{
		ID: n.groupID(), Topics: []string{topic}, GroupBalancers: []kafka.GroupBalancer{balancer{topic}},
		SessionTimeout: sessionTimeout, HeartbeatInterval: heartbeat, RebalanceTimeout: sessionTimeout,
		JoinGroupBackoff: heartbeat, Timeout: 3 * time.Second,
	})
	if err != nil {
		return fatalError{err}
	}
	defer group.Leave(ctx)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	for {
		generation, err := group.Next(ctx)
		if err != nil {
			return cmp.Or(context.Cause(ctx), err)
		}
		var mask uint64
		for _, assignment := range generation.Assignments[topic] {
			mask |= 1 << assignment.ID
		}
		// The group waits for this to return before it starts the next generation, or closes.
		generation.Start(func(held context.Context) {
			if err := n.holdShards(held, mask); err != nil {
				cancel(err)
			}
		})
	}
}

// holdShards works on the shards in mask until ctx ends or this node falls behind.
func (n *Node) holdShards(ctx context.Context, mask uint64) error {
	// What the previous holder has delivered must be known here first, or it would be sent again.
	catching, cancel := context.WithTimeout(ctx, maxBehind)
	defer cancel()
	if err := n.catchUp(catching); err != nil && ctx.Err() == nil {
		return err
	}
	defer n.config.Shards.Set(0)
	if ctx.Err() == nil {
		n.setInGroup(true)
		defer n.setInGroup(false)
		n.config.Log.Info("took a share of the work", "shares", bits.OnesCount64(mask), "of", shard.Count)
		n.config.Shards.Set(mask)
	}
	for since := time.Now(); worker.Sleep(ctx, time.Second); {
		switch {
		case n.lag() > maxBehind:
			return errBehind
		case mask != shard.All && n.feedBehind() && time.Since(since) > maxBehind/2:
			return errFeedBehind
		}
	}
	return nil
}

// balancer assigns shards as if they were partitions of the command topic. Kafka passes an assignment on without
// checking it.
type balancer struct{ topic string }

func (balancer) ProtocolName() string      { return "swapd-shares-1" }
func (balancer) UserData() ([]byte, error) { return nil, nil }

func (b balancer) AssignGroups(members []kafka.GroupMember, _ []kafka.Partition) kafka.GroupMemberAssignments {
	slices.SortFunc(members, func(a, b kafka.GroupMember) int { return cmp.Compare(a.ID, b.ID) })
	assignments := kafka.GroupMemberAssignments{}
	for i, member := range members {
		assignments[member.ID] = map[string][]int{}
		for s := i; s < shard.Count; s += len(members) {
			assignments[member.ID][b.topic] = append(assignments[member.ID][b.topic], s)
		}
	}
	return assignments
}
