// Package broker is swapd's connection to Kafka.
//
// kafka-go supplies the wire protocol, SASL PLAIN and SCRAM, compression, producing and groups. Two things are done
// here instead. Requests are routed here, because kafka-go believes whichever broker it asks first, drops leader
// epochs, ignores quotas and never logs in again. And records are decoded here, because its decoder hands over
// aborted records, cannot step past the empty batches that compaction leaves, and holds 64 KiB per batch.
package broker

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"
	"github.com/twmb/franz-go/pkg/kmsg"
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

	// SASL is "", "plain", "scram-sha-256", "scram-sha-512" or "oauthbearer". For the last, User and Password are the
	// client's id and secret at the token endpoint.
	SASL           string
	User, Password string
	OAuth          OAuthConfig
}

// Client talks to one Kafka cluster. It connects on first use.
type Client struct {
	pool      *pool
	directory *directory
	// kafka sends each request to the address that the request names.
	kafka *kafka.Client
	// keyedAt is when ProduceKeyed last asked for metadata.
	keyedAt time.Time
}

// New returns a client for the given topics.
func New(config Config, topics ...string) (*Client, error) {
	secure, tlsErr := config.tls()
	mechanism, err := config.sasl()
	if err = cmp.Or(tlsErr, err); err != nil {
		return nil, err
	}
	c := &Client{pool: newPool(dialer{tls: secure, mechanism: mechanism, user: config.User})}
	c.kafka = &kafka.Client{Transport: c.pool, Timeout: requestTimeout}
	c.directory = newDirectory(config.seeds(), func(ctx context.Context, address string) (*kmsg.MetadataResponse, error) {
		return c.askMetadata(ctx, address, topics)
	})
	return c, nil
}

// Close drops the connections. The client cannot be used after that.
func (c *Client) Close() {
	c.directory.close()
	c.pool.close()
}

func (c Config) seeds() (addresses []string) {
	for _, address := range c.Brokers {
		addresses = append(addresses, kafka.TCP(address).String()) // This adds the default port.
	}
	return addresses
}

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
	name := strings.ToLower(c.SASL)
	switch {
	case name == "oauthbearer":
		return newOAuthBearer(c)
	case c.OAuth.isSet():
		return nil, errors.New("--kafka-token-url, --kafka-token-file and the flags that go with them need --kafka-sasl oauthbearer")
	case name == "":
		return nil, nil
	case c.User == "" || c.Password == "":
		return nil, errors.New("--kafka-sasl needs --kafka-user, and SWAPD_KAFKA_PASSWORD or SWAPD_KAFKA_PASSWORD_FILE")
	case name == "plain":
		return plain.Mechanism{Username: c.User, Password: c.Password}, nil
	case name == "scram-sha-256":
		return scram.Mechanism(scram.SHA256, c.User, c.Password)
	case name == "scram-sha-512":
		return scram.Mechanism(scram.SHA512, c.User, c.Password)
	}
	return nil, errors.New("--kafka-sasl must be plain, scram-sha-256, scram-sha-512 or oauthbearer")
}

// codeError turns a response's error code into an error, or nil.
func codeError(code int16) error {
	if code == 0 {
		return nil
	}
	return kafka.Error(code)
}
