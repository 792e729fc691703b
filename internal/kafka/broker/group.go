package broker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// leaveGrace is how long a member that is stopping waits for the coordinator to hear that it leaves.
	leaveGrace = 2 * time.Second
	// anyBrokerAddress is the only seed that kafka-go's group is given. It stands for whichever broker is best to ask
	// at the time, and is never looked up.
	anyBrokerAddress = "any-broker.invalid:9092"

	describeGroupsVersion = 5
)

// Group is a membership of a consumer group.
type Group struct {
	id    string
	group *kafka.ConsumerGroup
	// disconnect closes the member's connections, and makes new ones fail.
	disconnect context.CancelFunc
}

// JoinGroup joins a consumer group. config needs no brokers and no dialer.
func (c *Client) JoinGroup(config kafka.ConsumerGroupConfig) (*Group, error) {
	connected, disconnect := context.WithCancel(context.Background())
	config.Brokers = []string{anyBrokerAddress}
	config.Dialer = &kafka.Dialer{
		ClientID: clientID,
		DialFunc: func(_ context.Context, _, address string) (net.Conn, error) {
			return c.dialForGroup(connected, address)
		},
	}
	group, err := kafka.NewConsumerGroup(config)
	if err != nil {
		disconnect()
		return nil, err
	}
	return &Group{config.ID, group, disconnect}, nil
}

// Next waits for the group's next generation.
func (g *Group) Next(ctx context.Context) (*kafka.Generation, error) {
	generation, err := g.group.Next(ctx)
	return generation, accessError(err, g.id)
}

// Leave ends the membership. kafka-go first sits out any rebalance, which may be waiting for a dead member.
// So once ctx has ended, the connections are closed under it after a short grace period.
func (g *Group) Leave(ctx context.Context) {
	defer g.disconnect()
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(leaveGrace, g.disconnect) })
	defer stop()
	_ = g.group.Close() // It always returns nil.
}

// dialForGroup returns a connection that has logged in, and that is closed when lifetime ends.
func (c *Client) dialForGroup(lifetime context.Context, address string) (_ net.Conn, err error) {
	if address == anyBrokerAddress {
		if address, err = c.anyBroker(lifetime); err != nil {
			return nil, err
		}
	}
	conn, err := c.pool.dialer.dial(lifetime, address)
	if err != nil {
		return nil, explain(address, err)
	}
	return &groupConn{conn: conn, unbind: context.AfterFunc(lifetime, func() { _ = conn.Close() })}, nil
}

// groupConn is a connection for kafka-go's group, which sends one request at a time. It renews its login between two
// of them, so that the end of a session does not cause a rebalance.
type groupConn struct {
	*conn
	unbind func() bool
	// inRequest is set from the first write of a request to the first read of its response.
	inRequest bool
}

func (c *groupConn) Write(data []byte) (int, error) {
	if !c.inRequest {
		ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
		defer cancel()
		if err := c.within(ctx, func() error { return c.renewLogin(ctx) }); err != nil {
			return 0, err
		}
	}
	c.inRequest = true
	return c.conn.Write(data)
}

func (c *groupConn) Read(data []byte) (int, error) {
	c.inRequest = false
	return c.conn.Read(data)
}

func (c *groupConn) Close() error {
	c.unbind()
	return c.conn.Close()
}

// coordinator returns the address of the broker that keeps a group.
func (c *Client) coordinator(ctx context.Context, group string) (string, error) {
	address, err := c.anyBroker(ctx)
	if err != nil {
		return "", err
	}
	response, err := c.kafka.FindCoordinator(ctx, &kafka.FindCoordinatorRequest{Addr: kafka.TCP(address), Key: group, KeyType: kafka.CoordinatorKeyTypeConsumer})
	if err != nil {
		return "", err
	}
	if response.Error != nil {
		return "", accessError(response.Error, group)
	}
	return net.JoinHostPort(response.Coordinator.Host, strconv.Itoa(response.Coordinator.Port)), nil
}

// AssignedPartitions returns the partitions that a group's members hold. During a rebalance they hold none.
func (c *Client) AssignedPartitions(ctx context.Context, group string) (partitions []int32, err error) {
	address, err := c.coordinator(ctx, group)
	if err != nil {
		return nil, err
	}
	request := kmsg.NewPtrDescribeGroupsRequest()
	response := kmsg.NewPtrDescribeGroupsResponse()
	request.Version = describeGroupsVersion
	request.Groups = []string{group}
	if err := c.pool.exchange(ctx, address, &rawExchange{request: request, response: response}); err != nil {
		return nil, err
	}
	if len(response.Groups) != 1 {
		return nil, errors.New("the broker did not describe the group")
	}
	if response.Groups[0].State != "Stable" {
		return nil, codeError(response.Groups[0].ErrorCode)
	}
	for _, member := range response.Groups[0].Members {
		var assignment kmsg.ConsumerMemberAssignment
		if assignment.ReadFrom(member.MemberAssignment) == nil {
			for _, topic := range assignment.Topics {
				partitions = append(partitions, topic.Partitions...)
			}
		}
	}
	return partitions, nil
}

// CommitOffsets commits offsets to a consumer group without joining it, so that Kafka's tools show the lag.
func (c *Client) CommitOffsets(ctx context.Context, group string, positions []PartitionOffset) error {
	address, err := c.coordinator(ctx, group)
	if err != nil {
		return err
	}
	request := &kafka.OffsetCommitRequest{Addr: kafka.TCP(address), GroupID: group, GenerationID: -1, Topics: map[string][]kafka.OffsetCommit{}}
	for _, p := range positions {
		request.Topics[p.Topic] = append(request.Topics[p.Topic], kafka.OffsetCommit{Partition: int(p.Index), Offset: p.Offset})
	}
	response, err := c.kafka.OffsetCommit(ctx, request)
	if err != nil {
		return err
	}
	for _, partitions := range response.Topics {
		for _, p := range partitions {
			if p.Error != nil {
				return fmt.Errorf("group %s: %w", group, p.Error)
			}
		}
	}
	return nil
}

// accessError says which right is missing, if that is what err is about.
func accessError(err error, group string) error {
	if errors.Is(err, kafka.GroupAuthorizationFailed) {
		return fmt.Errorf("this Kafka user may not use the group %s; give it the Read right on that group", group)
	}
	return err
}
