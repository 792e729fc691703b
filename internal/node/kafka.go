package node

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"swapd/ingest"
	"swapd/internal/kafka/broker"
	"swapd/internal/kafka/cluster"
	"swapd/internal/parse/schema"
	"swapd/internal/storage/store"
)

// Kafka is the flags that say how to read from the brokers, for serve and sample alike.
type Kafka struct {
	KafkaTLS  bool   `help:"Use TLS to the brokers."`
	KafkaCA   string `placeholder:"FILE" help:"Authority that signed the brokers' certificates."`
	KafkaCert string `placeholder:"FILE" help:"Client certificate, for mutual TLS."`
	KafkaKey  string `placeholder:"FILE" help:"Its private key."`
	KafkaSASL string `placeholder:"MECHANISM" help:"plain, scram-sha-256, scram-sha-512 or oauthbearer. The password or client secret is SWAPD_KAFKA_PASSWORD."`
	KafkaUser string `placeholder:"NAME" help:"User name for SASL, or the client id for --kafka-token-url."`

	KafkaTokenURL  string   `placeholder:"URL" help:"For oauthbearer: get tokens here, with OAuth client credentials."`
	KafkaTokenCA   string   `placeholder:"FILE" help:"Authority to trust for it, beside the system's."`
	KafkaScope     []string `sep:"none" placeholder:"SCOPE" help:"Scope to ask it for; repeats."`
	KafkaTokenFile string   `placeholder:"FILE" help:"For oauthbearer: read the token from this file, which another program keeps fresh."`
	KafkaExtension []string `sep:"none" placeholder:"NAME=VALUE" help:"SASL extension to send with the token; repeats."`

	SchemaRegistry     string   `placeholder:"URL" help:"Schema registry, for Avro, Protobuf and JSON Schema in Confluent's framing."`
	SchemaRegistryUser string   `placeholder:"NAME" help:"User name there. The password is SWAPD_SCHEMA_REGISTRY_PASSWORD."`
	SchemaRegistryCA   string   `placeholder:"FILE" help:"Authority to trust for it, beside the system's."`
	Schema             []string `sep:"none" placeholder:"[TOPIC:]FILE" help:"Avro schema or .proto file of records that have no framing; repeats. FILE#MESSAGE names a message other than the first."`
}

// Client returns a client for some topics.
func (k *Kafka) Client(brokers []string, topics ...string) (*broker.Client, error) {
	password, err := Secret("SWAPD_KAFKA_PASSWORD")
	if err != nil {
		return nil, err
	}
	roots, err := loadCAs("--kafka-ca", k.KafkaCA, x509.NewCertPool())
	if err != nil {
		return nil, err
	}
	tokenRoots, err := systemCAsAnd("--kafka-token-ca", k.KafkaTokenCA)
	if err != nil {
		return nil, err
	}
	if address, err := url.Parse(k.KafkaTokenURL); k.KafkaTokenURL != "" && (err != nil || address.User != nil || !isWebURL(address.Scheme+"://"+address.Host)) {
		return nil, errors.New("--kafka-token-url must be a URL such as https://login.example.com/token, with no password in it")
	}
	return broker.New(broker.Config{
		Brokers: brokers, TLS: k.KafkaTLS, Roots: roots, CertFile: k.KafkaCert, KeyFile: k.KafkaKey,
		SASL: k.KafkaSASL, User: k.KafkaUser, Password: password,
		OAuth: broker.OAuthConfig{TokenURL: k.KafkaTokenURL, Roots: tokenRoots, Scopes: k.KafkaScope, TokenFile: k.KafkaTokenFile, Extensions: k.KafkaExtension},
	}, topics...)
}

func (c *Config) kafkaClient(topics []ingest.Topic) (*broker.Client, error) {
	var names []string
	for _, topic := range topics {
		names = append(names, topic.Name)
	}
	if c.Cluster != "" {
		names = append(names, cluster.CommandTopic(c.Cluster), cluster.AttachTopic(c.Cluster))
	}
	return c.Kafka.Client(c.Brokers, names...)
}

// AddSchemas gives the topics their registry and schema files. db, which may be nil, keeps what the registry says.
func (k *Kafka) AddSchemas(topics []ingest.Topic, db *store.DB) error {
	registry, err := k.registry(db)
	if err != nil {
		return err
	}
	for i := range topics {
		topics[i].Dialect.Registry = registry
	}
	for _, spec := range k.Schema {
		only, path, _ := strings.Cut(spec, ":")
		if !slices.ContainsFunc(topics, func(t ingest.Topic) bool { return t.Name == only }) {
			only, path = "", spec
		}
		file, err := schema.Load(path)
		if err != nil {
			return fmt.Errorf("--schema: %w", err)
		}
		for i := range topics {
			if dialect := &topics[i].Dialect; topics[i].Name == only || only == "" && dialect.Schema == nil {
				dialect.Schema = file
			}
		}
	}
	return nil
}

func (k *Kafka) registry(db *store.DB) (*schema.Registry, error) {
	if k.SchemaRegistry == "" {
		return nil, nil
	}
	if !isWebURL(k.SchemaRegistry) {
		return nil, errors.New("--schema-registry must be a URL such as https://registry.example.com:8081")
	}
	roots, rootsErr := systemCAsAnd("--schema-registry-ca", k.SchemaRegistryCA)
	password, err := Secret("SWAPD_SCHEMA_REGISTRY_PASSWORD")
	if err = cmp.Or(rootsErr, err); err != nil {
		return nil, err
	}
	config := schema.RegistryConfig{User: k.SchemaRegistryUser, Password: password, Roots: roots, DB: db}
	address, _ := url.Parse(k.SchemaRegistry)
	if address.User != nil { // As other Kafka tools take it. It must not reach logs or the data file.
		inURL, _ := address.User.Password()
		config.User, config.Password = address.User.Username(), cmp.Or(password, inURL)
		address.User = nil
	}
	config.URL = strings.TrimSuffix(address.String(), "/")
	return schema.NewRegistry(config)
}
