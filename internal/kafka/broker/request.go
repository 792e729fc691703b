package broker

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	anyBroker = -1
	// maxResponse is above what a broker's own socket.request.max.bytes lets a producer send.
	maxResponse = 256 << 20
)

var formatter = kmsg.NewRequestFormatter(kmsg.FormatterClientID(clientID))

// rawRequest carries a kmsg request over one of kafka-go's connections.
type rawRequest struct {
	broker   int32
	request  kmsg.Request
	response kmsg.Response // It points into buffer.
	buffer   []byte
}

func (c *Client) roundTrip(ctx context.Context, x *rawRequest) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	_, err := c.transport.RoundTrip(ctx, c.admin.Addr, x)
	return c.handleError(err)
}

// handleError adds the likely cause to a request's error. After a timeout it also drops the idle connections: they
// are probably dead too, and each would cost a timeout of its own.
func (c *Client) handleError(err error) error {
	var timeout interface{ Timeout() bool }
	if errors.As(err, &timeout) && timeout.Timeout() {
		c.Close()
	}
	return c.explain(err)
}

func (x *rawRequest) ApiKey() protocol.ApiKey { return protocol.ApiKey(x.request.Key()) } //nolint:revive // kafka-go's spelling.

func (x *rawRequest) Broker(protocol.Cluster) (protocol.Broker, error) {
	return protocol.Broker{ID: x.broker}, nil
}

func (x *rawRequest) Required(map[protocol.ApiKey]int16) bool { return true }

func (x *rawRequest) RawExchange(conn io.ReadWriter) (protocol.Message, error) {
	if _, err := conn.Write(formatter.AppendRequest(nil, x.request, 0)); err != nil {
		return nil, err
	}
	var header [8]byte // Size, correlation id.
	if _, err := io.ReadFull(conn, header[:]); err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint32(header[:])) - 4
	if size <= 0 || size > maxResponse {
		return nil, fmt.Errorf("the broker announced a response of %d bytes; the limit is %d", size, maxResponse)
	}
	x.buffer = slices.Grow(x.buffer[:0], size)[:size]
	if _, err := io.ReadFull(conn, x.buffer); err != nil {
		return nil, err
	}
	body := x.buffer
	if x.request.IsFlexible() {
		body = body[1:] // The count of the header's tagged fields, of which Kafka defines none.
	}
	x.response.SetVersion(x.request.GetVersion())
	return x, x.response.ReadFrom(body)
}

// codeError turns a response's error code into an error, or nil.
func codeError(code int16) error {
	if code == 0 {
		return nil
	}
	return kafka.Error(code)
}
