// Package broker is swapd's connection to Kafka.
//
// kafka-go supplies connections, TLS, SASL, routing, compression, producing and groups. Reading goes
// around its record decoder, which hands over aborted records, cannot step past the empty batches that
// compaction leaves, and holds 64 KiB per batch; and it uses newer requests than kafka-go knows, which
// tell a recreated or truncated topic from the one that was read before.
package broker

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"
)

const (
	clientID = "swapd"
	// requestTimeout is when a silent connection is given up.
	requestTimeout = 10 * time.Second
)

// Config says how to reach the brokers.
type Config struct {
	Brokers []string

	// TLS is implied by any of the three fields after it.
	TLS bool
	// Roots is nil for the system's certificate authorities.
	Roots             *x509.CertPool
	CertFile, KeyFile string

	SASL           string // "", "plain", "scram-sha-256" or "scram-sha-512".
	User, Password string
}

// Client talks to one Kafka cluster. It connects on first use.
type Client struct {
	config    Config
	transport *kafka.Transport
	admin     *kafka.Client
}

// New returns a client for the given topics.
func New(config Config, topics ...string) (*Client, error) {
	transport := &kafka.Transport{ClientID: clientID, MetadataTopics: topics, MetadataTTL: 3 * time.Second}
	var err error
	if transport.TLS, err = config.tls(); err != nil {
		return nil, err
	}
	if transport.SASL, err = config.sasl(); err != nil {
		return nil, err
	}
	admin := &kafka.Client{Addr: kafka.TCP(config.Brokers...), Transport: transport, Timeout: requestTimeout}
	return &Client{config, transport, admin}, nil
}

// Close drops the connections. The client makes new ones if it is used again.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

func (c Config) tls() (*tls.Config, error) {
	if !c.TLS && c.Roots == nil && c.CertFile == "" && c.KeyFile == "" {
		return nil, nil
	}
	config := &tls.Config{RootCAs: c.Roots, MinVersion: tls.VersionTLS12}
	if c.CertFile != "" || c.KeyFile != "" {
		if _, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile); err != nil {
			return nil, fmt.Errorf("--kafka-cert and --kafka-key: %w", err)
		}
		// Reading the files for each connection picks up a renewed certificate.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			cert, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
			return &cert, err
		}
	}
	return config, nil
}

func (c Config) sasl() (sasl.Mechanism, error) {
	switch {
	case c.SASL == "":
		return nil, nil
	case c.User == "" || c.Password == "":
		return nil, errors.New("--kafka-sasl needs --kafka-user, and SWAPD_KAFKA_PASSWORD or SWAPD_KAFKA_PASSWORD_FILE")
	}
	switch strings.ToLower(c.SASL) {
	case "plain":
		return plain.Mechanism{Username: c.User, Password: c.Password}, nil
	case "scram-sha-256":
		return scram.Mechanism(scram.SHA256, c.User, c.Password)
	case "scram-sha-512":
		return scram.Mechanism(scram.SHA512, c.User, c.Password)
	}
	return nil, errors.New("--kafka-sasl must be plain, scram-sha-256 or scram-sha-512")
}

// explain adds the likely cause to the errors that a wrong setting gives.
func (c *Client) explain(err error) error {
	var unverified *tls.CertificateVerificationError
	switch {
	case err == nil:
		return nil
	case errors.Is(err, kafka.SASLAuthenticationFailed):
		return fmt.Errorf("the broker refused the login of %q: wrong user name or password", c.config.User)
	case errors.Is(err, kafka.UnsupportedSASLMechanism):
		return fmt.Errorf("the broker does not offer --kafka-sasl %s", c.config.SASL)
	case errors.As(err, &unverified):
		return fmt.Errorf("%w (name the broker's authority with --kafka-ca)", err)
	case strings.Contains(err.Error(), "remote error: tls"):
		return fmt.Errorf("%w (the broker may want a client certificate: --kafka-cert, --kafka-key)", err)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the broker closed the connection; if that repeats, check --kafka-tls and --kafka-sasl: %w", err)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("the broker did not answer; if that repeats, check --brokers and --kafka-tls: %w", err)
	}
	return err
}
