// Package node wires swapd's parts into one running process. It holds no rule of its own.
package node

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/kafka/cluster"
)

// Config is the flags of serve. Its tags are their help.
type Config struct {
	Data        string `group:"Node" default:"./swapd-data" placeholder:"DIR" help:"Data folder (./swapd-data)."`
	KeyFile     string `group:"Node" placeholder:"FILE" help:"Key for the secrets in the data file, made if missing (swapd.key in the data folder)."`
	Listen      string `group:"Node" default:"127.0.0.1:9091" help:"Address of the public API."`
	AdminListen string `group:"Node" default:"127.0.0.1:9191" help:"Address of the admin API, console and metrics."`
	PublicURL   string `group:"Node" placeholder:"URL" help:"Address that clients use, for links, the issuer and event sources."`
	TLSCert     string `group:"Node" placeholder:"FILE" help:"Certificate for HTTPS, read again when it changes."`
	TLSKey      string `group:"Node" placeholder:"FILE" help:"Its private key."`
	AdminTLS    bool   `group:"Node" help:"Use that certificate on the admin port too."`
	LogLevel    string `group:"Node" default:"info" enum:"debug,info,warn,error" help:"One of debug, info, warn and error."`

	Brokers    []string       `group:"Feed" placeholder:"HOST:PORT" help:"Kafka brokers. With none, attaches come by HTTP and import only."`
	Topic      []string       `group:"Feed" default:"network.attach" placeholder:"NAME[=FORMAT]" help:"Topic to read; repeats (network.attach)."`
	MaxLag     time.Duration  `group:"Feed" default:"30s" help:"Answer 503 in place of a no when the feed is further behind. 0 turns that off."`
	MaxSilence *time.Duration `group:"Feed" placeholder:"DURATION" help:"Answer 503 in place of a no when a source has sent no attach for this long. 0 turns that off. By default it is learned for each source that has been steadily busy for two days."`
	KafkaGroup string         `group:"Feed" default:"swapd" help:"Consumer group that shows the positions; empty for none."`
	Kafka      Kafka          `group:"Feed" embed:""`
	IMSIWait   time.Duration  `group:"Feed" name:"imsi-wait" default:"24h" help:"How long an attach without a number waits for its line to be learned."`
	Records    Records        `group:"Records" embed:""`

	SIMOverlap    time.Duration  `group:"Detection" default:"168h" help:"How long a SIM stays live after it was seen. 0 makes every change of SIM a swap."`
	MaxLateness   time.Duration  `group:"Detection" default:"2400h" help:"A new phone or SIM in a live record that is dated further back than this puts its line in doubt. 0 turns that off."`
	Strict        bool           `group:"Detection" help:"Also refuse a no that rests on a recent baseline, a placeholder IMEI or a restored backup. Recommended for production."`
	MonitoredDays int            `group:"Detection" placeholder:"DAYS" help:"Report and keep only this much history. 0 is without limit."`
	NumberPrefix  []ident.Prefix `group:"Detection" placeholder:"PREFIX" help:"The operator's ranges. An unknown number outside them is 404."`
	ExcludePrefix []ident.Prefix `group:"Detection" placeholder:"PREFIX" help:"Ranges that the service is not offered on."`

	SinkAllow     []Network     `group:"Delivery" placeholder:"CIDR" help:"Networks that sinks may be on, beside public addresses."`
	SinkAllowHTTP bool          `group:"Delivery" help:"Allow sinks without TLS."`
	SinkCA        string        `group:"Delivery" placeholder:"FILE" help:"Authority to trust for sinks, beside the system's."`
	SinkProxy     *url.URL      `group:"Delivery" placeholder:"URL" help:"HTTP or SOCKS5 proxy for reaching sinks."`
	SinkTimeout   time.Duration `group:"Delivery" default:"10s" help:"Time for one attempt."`
	RetryInitial  time.Duration `group:"Delivery" default:"1s" help:"Delay after the first failure. It doubles, up to 10 minutes."`
	RetryFor      time.Duration `group:"Delivery" default:"72h" help:"Time from queueing to a dead letter."`
	KeepDead      time.Duration `group:"Delivery" default:"720h" help:"How long a dead letter can be replayed."`
	KeepEvents    time.Duration `group:"Delivery" default:"168h" help:"How long a delivered event stays in its client's event log."`
	EventsTopic   string        `group:"Delivery" placeholder:"NAME" help:"Publish every swap of every line to this Kafka topic."`
	ClientQuota   int64         `group:"Delivery" default:"10000000" help:"Most active subscriptions and watched numbers of one client."`
	LineQuota     int64         `group:"Delivery" default:"100" help:"Most active subscriptions of one client on one line."`

	Issuer              string  `group:"Access" placeholder:"URL" help:"The operator's OpenID Connect server, in place of the built-in issuer."`
	Audience            string  `group:"Access" help:"What its tokens for this service have as aud (the public URL)."`
	IssuerCA            string  `group:"Access" placeholder:"FILE" help:"Authority to trust for it, beside the system's."`
	ClientClaim         string  `group:"Access" default:"client_id" help:"Claim that names the client."`
	PhoneClaim          string  `group:"Access" default:"phone_number" help:"Claim that holds a three-legged token's number."`
	TwoLeggedClaim      string  `group:"Access" placeholder:"NAME[=VALUE]" help:"Claim that marks a client's own token. Not needed for Keycloak, Okta, Entra ID or RFC 9068."`
	IntrospectionClient string  `group:"Access" placeholder:"ID" help:"swapd's client id there, to ask about opaque tokens. The secret is SWAPD_INTROSPECTION_SECRET."`
	RateLimit           float64 `group:"Access" placeholder:"N" help:"Requests a second for each client without a limit of its own. 0 is none."`
	AuditLog            string  `group:"Access" placeholder:"FILE" help:"Append an entry for each request."`

	Cluster       string `group:"Cluster" placeholder:"NAME" help:"Join this cluster. Needs --brokers and SWAPD_CLUSTER_KEY."`
	BootstrapFrom string `group:"Cluster" placeholder:"ADMIN_URL" help:"If the data folder is empty, start from this peer's snapshot."`
	ClusterImpose bool   `group:"Cluster" help:"Make this node's detection settings the cluster's."`

	RequireIDDocument bool      `group:"Other APIs" name:"require-id-document" help:"KYC Match answers only if idDocument is given and matches."`
	SubscriberHeader  string    `group:"Other APIs" placeholder:"NAME" help:"Header in which a proxy names the subscriber on the consent page. Without it no capture URL is offered."`
	TrustedProxy      []Network `group:"Other APIs" default:"127.0.0.0/8,::1" placeholder:"CIDR" help:"Where that proxy connects from (loopback)."`
	ChargingSink      string    `group:"Other APIs" placeholder:"URL" help:"Told of each sponsored session's start and end. Its bearer token, if any, is SWAPD_CHARGING_TOKEN."`

	IsDemo bool `kong:"-"`
	// stoppedSIMWait turns on the index of SIMs for a stopped folder, whose server's flags are not known.
	stoppedSIMWait time.Duration
}

// Network is a range of addresses, or one address.
type Network struct{ netip.Prefix }

// UnmarshalText reads CIDR notation, or a bare address.
func (n *Network) UnmarshalText(text []byte) (err error) {
	if addr, err := netip.ParseAddr(string(text)); err == nil {
		n.Prefix = netip.PrefixFrom(addr, addr.BitLen())
		return nil
	}
	if n.Prefix, err = netip.ParsePrefix(string(text)); err != nil {
		return fmt.Errorf("%q is not a network such as 10.0.0.0/8", text)
	}
	return nil
}

func prefixes(networks []Network) (all []netip.Prefix) {
	for _, n := range networks {
		all = append(all, n.Prefix)
	}
	return all
}

var clusterName = regexp.MustCompile(`^[A-Za-z0-9_-]{0,100}$`)

// Check returns an error for flags that make no sense, alone or together.
func (c *Config) Check() error {
	switch {
	case c.MaxLag != 0 && c.MaxLag < 100*time.Millisecond:
		return errors.New("--max-lag must be 0, or at least 100ms")
	case c.SIMOverlap < 0 || c.MonitoredDays < 0 || c.MonitoredDays > 36500 || !(c.RateLimit >= 0):
		return errors.New("--sim-overlap, --monitored-days (36500 at most) and --rate-limit cannot be negative")
	case c.MaxSilence != nil && *c.MaxSilence != 0 && *c.MaxSilence < 100*time.Millisecond:
		return errors.New("--max-silence must be 0, or at least 100ms")
	case len(c.Records.IMSIPrefix) > 0 && c.IMSIWait < time.Second:
		return errors.New("--imsi-wait must be at least 1s")
	case c.MaxLateness != 0 && c.MaxLateness < time.Minute:
		return errors.New("--max-lateness must be 0, or at least 1m")
	case min(c.RetryInitial, c.RetryFor, c.SinkTimeout, c.KeepDead, c.KeepEvents) < time.Millisecond:
		return errors.New("--retry-initial, --retry-for, --sink-timeout, --keep-dead and --keep-events must be at least 1ms")
	case min(c.ClientQuota, c.LineQuota) < 1:
		return errors.New("--client-quota and --line-quota must be at least 1")
	case (c.TLSCert == "") != (c.TLSKey == "") || c.AdminTLS && c.TLSCert == "":
		return errors.New("HTTPS needs both --tls-cert and --tls-key")
	case c.PublicURL != "" && !isWebURL(c.PublicURL):
		return errors.New("--public-url must be a URL such as https://swap.example.com")
	case c.BootstrapFrom != "" && (c.Cluster == "" || !isWebURL(c.BootstrapFrom)):
		return errors.New("--bootstrap-from needs --cluster, and a peer's admin URL such as http://10.0.0.1:9191")
	case c.Cluster != "" && len(c.Brokers) == 0:
		return errors.New("--cluster needs --brokers")
	case c.EventsTopic != "" && (len(c.Brokers) == 0 || !topicName.MatchString(c.EventsTopic)):
		return errors.New("--events-topic needs --brokers, and takes a name of up to 249 letters, digits and . _ -")
	case !clusterName.MatchString(c.Cluster):
		return errors.New("--cluster takes a name of up to 100 letters, digits, - and _")
	case c.Issuer != "" && c.Audience == "" && c.PublicURL == "":
		return errors.New("--issuer needs --audience: what its tokens for this service have as aud")
	}
	if c.Cluster != "" {
		if _, err := clusterKey(); err != nil {
			return err
		}
	}
	topics, err := c.topics()
	if err != nil {
		return err
	}
	isRead := slices.ContainsFunc(topics, func(t ingest.Topic) bool { return t.Name == c.EventsTopic })
	if isRead || c.EventsTopic == cluster.CommandTopic(c.Cluster) || c.EventsTopic == cluster.AttachTopic(c.Cluster) {
		return errors.New("--events-topic must not be a topic that swapd reads")
	}
	return c.Kafka.AddSchemas(topics, nil)
}

func isWebURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && u.Host != "" && (u.Scheme == "http" || u.Scheme == "https") && u.RawQuery == "" && u.Fragment == ""
}

// Secret reads the environment variable name, or the file that name_FILE names. Secrets are never flags,
// which every user of the machine can see.
func Secret(name string) (string, error) {
	path := os.Getenv(name + "_FILE")
	if value := os.Getenv(name); value != "" || path == "" {
		return value, nil
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("%s_FILE: %w", name, err)
	}
	return strings.TrimRight(string(data), "\r\n"), nil
}
