package broker

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/produce"
	"github.com/twmb/franz-go/pkg/kmsg"

	"swapd/internal/worker"
)

// idleTimeout is well below the time after which brokers and load balancers drop a quiet connection.
const idleTimeout = 30 * time.Second

// pool sends requests to the brokers that they name, over connections that it keeps for reuse.
type pool struct {
	dialer dialer

	mu   sync.Mutex
	idle []idleConn
	// throttles says until when a broker wants no more requests of a kind, because of a quota (KIP-219).
	throttles map[route]time.Time
}

// route is a kind of request to one broker. Quotas on fetching and producing are apart, and neither holds back
// metadata.
type route struct {
	address string
	key     kmsg.Key
}

type idleConn struct {
	*conn
	address string
	// usableFrom is in the future while the broker does not read from the connection, to enforce a throttle.
	usableFrom time.Time
}

func newPool(d dialer) *pool { return &pool{dialer: d, throttles: map[route]time.Time{}} }

// RoundTrip implements kafka.RoundTripper.
func (p *pool) RoundTrip(ctx context.Context, address net.Addr, request protocol.Message) (response protocol.Message, err error) {
	_, err = p.use(ctx, route{address.String(), kmsg.Key(request.ApiKey())}, func(c *conn) (throttleMillis int32, err error) {
		response, err = c.RoundTrip(request)
		if produced, ok := response.(*produce.Response); ok {
			throttleMillis = produced.ThrottleTimeMs
		}
		return throttleMillis, err
	})
	return response, err
}

// exchange sends a request that is safe to repeat.
func (p *pool) exchange(ctx context.Context, address string, x *rawExchange) error {
	send := func(c *conn) (int32, error) {
		if err := c.exchange(x); err != nil {
			return 0, err
		}
		if throttled, ok := x.response.(kmsg.ThrottleResponse); ok {
			if millis, clientWaits := throttled.Throttle(); clientWaits {
				return millis, nil
			}
		}
		return 0, nil
	}
	to := route{address, kmsg.Key(x.request.Key())}
	reused, err := p.use(ctx, to, send)
	if err != nil && reused && ctx.Err() == nil && !errors.Is(err, context.DeadlineExceeded) {
		_, err = p.use(ctx, to, send) // The broker may have closed the connection while it was idle.
	}
	return err
}

// use waits out any throttle, and runs one exchange. reused says that the connection was not a new one.
func (p *pool) use(ctx context.Context, to route, send func(*conn) (throttleMillis int32, err error)) (reused bool, err error) {
	if wait := p.throttle(to); wait > 0 && !worker.Sleep(ctx, wait) {
		return false, ErrThrottled
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	c := p.get(to.address)
	reused = c != nil
	if !reused {
		if c, err = p.dialer.dial(ctx, to.address); err != nil {
			return false, explain(to.address, err)
		}
	}
	var throttleMillis int32
	err = c.within(ctx, func() (err error) {
		if err = c.renewLogin(ctx); err == nil {
			throttleMillis, err = send(c)
		}
		return err
	})
	if err == nil || errors.Is(err, errUnknownRequest) {
		p.put(c, to, time.Duration(throttleMillis)*time.Millisecond)
		return false, err
	}
	_ = c.Close()
	if !errors.Is(err, context.Canceled) {
		// The others are probably dead too, and each would cost a failure of its own.
		p.closeIdle(func(other idleConn) bool { return other.address == to.address })
	}
	return reused, explain(to.address, err)
}

// throttle returns how much longer requests must stay off a route.
func (p *pool) throttle(to route) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return max(0, time.Until(p.throttles[to]))
}

// get returns the idle connection that was used last, or nil.
func (p *pool) get(address string) *conn {
	now := time.Now()
	p.closeIdle(func(c idleConn) bool { return now.Sub(c.usableFrom) > idleTimeout })
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, c := range slices.Backward(p.idle) {
		if c.address == address && !c.usableFrom.After(now) {
			p.idle = slices.Delete(p.idle, i, i+1)
			return c.conn
		}
	}
	return nil
}

func (p *pool) put(c *conn, to route, throttle time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	until := time.Now().Add(max(0, throttle))
	p.idle = append(p.idle, idleConn{c, to.address, until})
	if throttle > 0 && until.After(p.throttles[to]) {
		p.throttles[to] = until
	}
}

func (p *pool) closeIdle(which func(idleConn) bool) {
	var closing []*conn
	p.mu.Lock()
	p.idle = slices.DeleteFunc(p.idle, func(c idleConn) bool {
		chosen := which(c)
		if chosen {
			closing = append(closing, c.conn)
		}
		return chosen
	})
	p.mu.Unlock()
	for _, c := range closing {
		_ = c.Close()
	}
}

func (p *pool) close() { p.closeIdle(func(idleConn) bool { return true }) }
