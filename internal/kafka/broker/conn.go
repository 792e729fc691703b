package broker

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/apiversions"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// dialTimeout covers connecting, TLS and logging in.
	dialTimeout = 5 * time.Second
	// maxResponse is above what a broker's own socket.request.max.bytes lets a producer send.
	maxResponse = 256 << 20
)

var (
	formatter = kmsg.NewRequestFormatter(kmsg.FormatterClientID(clientID))

	errUnknownRequest = errors.New("the broker does not know that kind of request")
)

// dialer opens connections that are ready for requests.
type dialer struct {
	tls       *tls.Config    // Nil without TLS.
	mechanism sasl.Mechanism // Nil without SASL.
	user      string
}

// conn is a connection to one broker. It carries one request at a time.
type conn struct {
	*protocol.Conn
	dialer *dialer
	// newest is the newest version of each kind of request that the broker knows.
	newest  map[kmsg.Key]int16
	session session
}

func (d *dialer) dial(ctx context.Context, address string) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	dial := new(net.Dialer).DialContext
	if d.tls != nil {
		dial = (&tls.Dialer{Config: d.tls}).DialContext
	}
	socket, err := dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: protocol.NewConn(socket, clientID), dialer: d, newest: map[kmsg.Key]int16{}}
	err = c.within(ctx, func() error {
		if err := c.negotiateVersions(); err != nil || d.mechanism == nil {
			return err
		}
		return c.logIn(ctx)
	})
	if err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// within runs an exchange, and interrupts it when ctx ends. After an error the connection must be closed.
func (c *conn) within(ctx context.Context, exchange func() error) error {
	stop := context.AfterFunc(ctx, func() { _ = c.SetDeadline(time.Now()) })
	err := exchange()
	if !stop() {
		return ctx.Err()
	}
	return err
}

func (c *conn) negotiateVersions() error {
	message, err := c.RoundTrip(&apiversions.Request{})
	if err != nil {
		return err
	}
	response := message.(*apiversions.Response)
	chosen := map[protocol.ApiKey]int16{}
	for _, api := range response.ApiKeys {
		key := protocol.ApiKey(api.ApiKey)
		chosen[key] = key.SelectVersion(api.MinVersion, api.MaxVersion)
		c.newest[kmsg.Key(api.ApiKey)] = api.MaxVersion
	}
	c.SetVersions(chosen)
	return codeError(response.ErrorCode)
}

// rawExchange is a request in a newer version than kafka-go knows, and its response.
type rawExchange struct {
	// request has the newest version that may be used. It is lowered to suit the broker.
	request  kmsg.Request
	response kmsg.Response // It points into buffer.
	buffer   []byte
}

func (c *conn) exchange(x *rawExchange) error {
	newest, known := c.newest[kmsg.Key(x.request.Key())]
	if !known {
		return errUnknownRequest
	}
	x.request.SetVersion(min(x.request.GetVersion(), newest))
	if _, err := c.Write(formatter.AppendRequest(nil, x.request, 0)); err != nil {
		return err
	}
	var header [8]byte // Size, correlation id.
	if _, err := io.ReadFull(c, header[:]); err != nil {
		return err
	}
	size := int(binary.BigEndian.Uint32(header[:])) - 4
	if size <= 0 || size > maxResponse {
		return fmt.Errorf("the broker announced a response of %d bytes; the limit is %d", size, maxResponse)
	}
	x.buffer = slices.Grow(x.buffer[:0], size)[:size]
	if _, err := io.ReadFull(c, x.buffer); err != nil {
		return err
	}
	body := x.buffer
	if x.request.IsFlexible() {
		body = body[1:] // The count of the header's tagged fields, of which Kafka defines none.
	}
	x.response.SetVersion(x.request.GetVersion())
	return x.response.ReadFrom(body)
}

// explain adds the likely cause to the errors that a wrong setting gives.
func explain(address string, err error) error {
	var unverified *tls.CertificateVerificationError
	switch {
	case err == nil, errors.As(err, &loginError{}):
		return err
	case errors.As(err, &unverified):
		return fmt.Errorf("%w (name the broker's authority with --kafka-ca)", err)
	case strings.Contains(err.Error(), "remote error: tls"):
		return fmt.Errorf("%w (the broker may want a client certificate: --kafka-cert, --kafka-key)", err)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("broker %s closed the connection; if that repeats, check --kafka-tls and --kafka-sasl: %w", address, err)
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("broker %s did not answer; if that repeats, check --brokers and --kafka-tls: %w", address, context.DeadlineExceeded)
	}
	return err
}
