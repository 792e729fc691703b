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
	// A node whose feed is behind cannot tell of new swaps either. It stays away for this long at most,
	// and only if others are there, since all may be behind and the outbox must still be sent.
	maxAside = 30 * time.Second
)

var (
	errBehind     = errors.New("this node cannot keep up with the cluster's log, and has left its share to the others")
	errFeedBehind = errors.New("this node's feed is behind, so it has left its share to the others")
)

func (n *Node) feedBehind() bool { return time.Since(n.config.ReadThrough()) > maxBehind }

func (n *Node) work(ctx context.Context) error {
	err := n.takeShares(ctx)
	for left := time.Now(); errors.Is(err, errFeedBehind) && n.feedBehind() && time.Since(left) < maxAside; {
		if !worker.Sleep(ctx, heartbeat) {
			break
		}
	}
	return err
}

// takeShares holds a share of the work for as long as the consumer group and this node are both well.
func (n *Node) takeShares(ctx context.Context) error {
	if n.behind() > maxBehind {
		return errBehind
	}
	topic := CommandTopic(n.config.Name)
	group, err := n.config.Client.JoinGroup(kafka.ConsumerGroupConfig{
		ID: "swapd." + n.config.Name + ".work", Topics: []string{topic}, GroupBalancers: []kafka.GroupBalancer{balancer{topic}},
		SessionTimeout: sessionTimeout, HeartbeatInterval: heartbeat, RebalanceTimeout: sessionTimeout,
		JoinGroupBackoff: heartbeat, Timeout: 3 * time.Second,
	})
	if err != nil {
		return fatal{err}
	}
	defer leave(ctx, group)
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
			if err := n.hold(held, mask); err != nil {
				cancel(err)
			}
		})
	}
}

// leave waits only briefly at a stop: Close sits out a rebalance, which may be waiting for a dead member.
func leave(ctx context.Context, group *kafka.ConsumerGroup) {
	closed := worker.NewBell()
	go func() { _ = group.Close(); closed.Ring() }()
	select {
	case <-closed:
	case <-ctx.Done():
		closed.Wait(context.WithoutCancel(ctx), 2*time.Second)
	}
}

func (n *Node) hold(ctx context.Context, mask uint64) error {
	// What the previous holder has delivered must be known here first, or it would be sent again.
	catching, cancel := context.WithTimeout(ctx, maxBehind)
	defer cancel()
	if err := n.catchUp(catching); err != nil && ctx.Err() == nil {
		return err
	}
	defer n.config.Shares.Set(0)
	if ctx.Err() == nil {
		n.config.Log.Info("took a share of the work", "shares", bits.OnesCount64(mask), "of", shard.Count)
		n.config.Shares.Set(mask)
	}
	for since := time.Now(); worker.Sleep(ctx, time.Second); {
		switch {
		case n.behind() > maxBehind:
			return errBehind
		case mask != shard.All && n.feedBehind() && time.Since(since) > maxBehind/2:
			return errFeedBehind
		}
	}
	return nil
}

// balancer deals out shares as if they were partitions of the command topic. Kafka passes an assignment
// on without reading it.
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
