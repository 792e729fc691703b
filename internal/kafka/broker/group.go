package broker

import (
	"context"
	"net"
	"time"

	"github.com/segmentio/kafka-go"
)

// leaveGrace is how long a member that is stopping waits for the coordinator to hear that it leaves.
const leaveGrace = 2 * time.Second

// Group is a membership of a consumer group.
type Group struct {
	*kafka.ConsumerGroup
	// disconnect closes the member's connections, and makes new ones fail.
	disconnect context.CancelFunc
}

// JoinGroup joins a consumer group. config needs no brokers and no dialer.
func (c *Client) JoinGroup(config kafka.ConsumerGroupConfig) (*Group, error) {
	connected, disconnect := context.WithCancel(context.Background())
	config.Brokers = c.config.Brokers
	config.Dialer = &kafka.Dialer{
		ClientID: clientID, Timeout: config.Timeout, TLS: c.transport.TLS, SASLMechanism: c.transport.SASL,
		DialFunc: func(_ context.Context, network, address string) (net.Conn, error) {
			return dialWithin(connected, config.Timeout, network, address)
		},
	}
	group, err := kafka.NewConsumerGroup(config)
	if err != nil {
		disconnect()
		return nil, err
	}
	return &Group{group, disconnect}, nil
}

// Leave ends the membership. kafka-go first sits out any rebalance, which may be waiting for a dead member.
// So once ctx has ended, the connections are closed under it after a short grace period.
func (g *Group) Leave(ctx context.Context) {
	defer g.disconnect()
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(leaveGrace, g.disconnect) })
	defer stop()
	_ = g.Close() // It always returns nil.
}

// dialWithin returns a connection that is closed when lifetime ends.
func dialWithin(lifetime context.Context, timeout time.Duration, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: timeout}
	conn, err := dialer.DialContext(lifetime, network, address)
	if err != nil {
		return nil, err
	}
	return boundConn{conn, context.AfterFunc(lifetime, func() { _ = conn.Close() })}, nil
}

// boundConn is a connection that is tied to a context until it is closed.
type boundConn struct {
	net.Conn
	unbind func() bool
}

func (c boundConn) Close() error {
	c.unbind()
	return c.Conn.Close()
}
