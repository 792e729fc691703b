package broker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/segmentio/kafka-go/protocol/saslauthenticate"
	"github.com/segmentio/kafka-go/protocol/saslhandshake"
	"github.com/segmentio/kafka-go/sasl"
)

const (
	// minRenewal is a little over the second that a broker demands between two logins on one connection.
	minRenewal = 1100 * time.Millisecond
	// maxSession keeps a broker's figure from overflowing a duration.
	maxSession = 365 * 24 * time.Hour
)

// session is how long a login lasts. A broker closes the connection at the first request after its end, unless that
// request is a new login (KIP-368). The zero value never ends.
type session struct{ renewAt, endsAt time.Time }

// loginError is a failure to log in, in words that need no further explaining.
type loginError struct{ error }

func (e loginError) Unwrap() error { return e.error }

func (c *conn) logIn(ctx context.Context) error {
	state, first, err := c.dialer.mechanism.Start(ctx)
	if err != nil {
		return loginError{err}
	}
	return c.authenticate(ctx, state, first)
}

// renewLogin logs in again if the session is near its end. While no new token can be had, it uses up the old session.
func (c *conn) renewLogin(ctx context.Context) error {
	if c.session.renewAt.IsZero() || time.Now().Before(c.session.renewAt) {
		return nil
	}
	state, first, err := c.dialer.mechanism.Start(ctx)
	switch {
	case err == nil:
		return c.authenticate(ctx, state, first)
	case time.Now().Before(c.session.endsAt):
		return nil
	}
	return loginError{err}
}

func (c *conn) authenticate(ctx context.Context, state sasl.StateMachine, reply []byte) error {
	began := time.Now()
	name := c.dialer.mechanism.Name()
	message, err := c.RoundTrip(&saslhandshake.Request{Mechanism: name})
	if err != nil {
		return err
	}
	if handshake := message.(*saslhandshake.Response); handshake.ErrorCode != 0 {
		offered := strings.ToLower(strings.Join(handshake.Mechanisms, ", "))
		return loginError{fmt.Errorf("the broker does not offer --kafka-sasl %s; it offers %.200q", strings.ToLower(name), offered)}
	}
	var response *saslauthenticate.Response
	for done := false; !done; {
		message, err := c.RoundTrip(&saslauthenticate.Request{AuthBytes: reply})
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) { // How some brokers refuse.
			return c.dialer.refused("")
		} else if err != nil {
			return err
		}
		response = message.(*saslauthenticate.Response)
		if response.ErrorCode != 0 {
			return c.dialer.refused(response.ErrorMessage)
		}
		if done, reply, err = state.Next(ctx, response.AuthBytes); err != nil {
			return loginError{err}
		}
	}
	c.session = session{}
	if response.SessionLifetimeMs > 0 {
		lifetime := time.Duration(min(response.SessionLifetimeMs, maxSession.Milliseconds())) * time.Millisecond
		c.session = session{renewAt: began.Add(max(lifetime*3/4, minRenewal)), endsAt: began.Add(lifetime)}
	}
	return nil
}

// refused returns the error for a login that the broker has turned down.
func (d *dialer) refused(reason string) error {
	if bearer, ok := d.mechanism.(*oauthBearer); ok {
		bearer.tokens.forget()
		return loginError{fmt.Errorf("the broker refused the OAuth token; check its audience, scope and expiry: %.200q", reason)}
	}
	return loginError{fmt.Errorf("the broker refused the login of %q: wrong user name or password", d.user)}
}
