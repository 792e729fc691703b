package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"swapd/api"
	"swapd/delivery"
	"swapd/detector"
	"swapd/ingest"
	"swapd/internal/auth"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/kafka/cluster"
	"swapd/internal/kafka/swaptopic"
	"swapd/internal/neighbours/consent"
	"swapd/internal/neighbours/kyc"
	"swapd/internal/neighbours/sponsor"
	"swapd/internal/operate/audit"
	"swapd/internal/operate/erasure"
	"swapd/internal/operate/inspect"
	"swapd/internal/operate/metrics"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/keyring"
	"swapd/internal/storage/store"
	"swapd/internal/trust"
	"swapd/internal/worker"
	"swapd/internal/worker/shard"
	"swapd/subscriptions"
)

// parts is a node's parts, connected and not yet running.
type parts struct {
	config *Config
	url    string
	log    *slog.Logger
	topics []ingest.Topic // The probes' topics. Nil without brokers.

	keys     *keyring.Keyring
	rotating sync.Mutex

	Log    *cmdlog.Log
	Shards *shard.Assignment
	kafka  *broker.Client // Nil without brokers.
	member *cluster.Node  // Nil on a single node.

	Feed   *ingest.Feed
	Intake *ingest.Intake
	Lines  *detector.Detector
	trust  *trust.Gate
	checks []inspect.Check

	Subscriptions *subscriptions.Service
	Outbox        *delivery.Outbox
	sinks         *delivery.Sinks
	swapTopic     *swaptopic.Publisher
	// swapTopicClient is nil without --events-topic. It is not the feed's, so that trouble with that topic stays there.
	swapTopicClient *broker.Client

	Subscribers *kyc.Directory
	Consents    *consent.Ledger
	Sponsor     *sponsor.Service

	Clients *auth.Registry
	Issuer  *auth.Issuer // Nil when tokens come from the operator's own server.
	api     *api.Server

	Audit   *audit.Log
	Eraser  *erasure.Eraser
	jobs    worker.Health
	status  *inspect.StatusReader
	clients *inspect.ClientReader
	metrics *metrics.Metrics
}

// wire connects a node's parts. Each step uses only what the steps before it have made.
func wire(db *store.DB, config *Config, url string, log *slog.Logger) (*parts, error) {
	p := &parts{config: config, url: url, log: log, Log: cmdlog.New(db), Shards: &shard.Assignment{}}
	for _, step := range []func() error{p.wireLog, p.wireIngest, p.wireTrust, p.wireDelivery, p.wireSwapTopic, p.wireNeighbours, p.wireMonitoring, p.wireAPI} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *parts) wireLog() error {
	c := p.config
	keys, existed, err := c.loadKeys(p.Log.DB())
	if err != nil {
		return err
	}
	p.keys = keyring.New(p.Log, keys, c.offeredKeys)
	if len(c.Brokers) == 0 {
		return nil
	}
	if p.topics, err = c.topics(); err != nil {
		return err
	}
	if err := c.Kafka.AddSchemas(p.topics, p.Log.DB()); err != nil {
		return err
	}
	if p.kafka, err = c.kafkaClient(p.topics); err != nil || c.Cluster == "" {
		return err
	}
	p.member, err = cluster.Open(p.Log, cluster.Config{
		Name: c.Cluster, Keys: p.keys, HasData: existed, Settings: c.detectionSettings(), Impose: c.ClusterImpose, MaxLag: c.MaxLag,
		Watermark: func() time.Time { return p.Feed.Watermark() }, Client: p.kafka, Shards: p.Shards, Log: p.log,
	})
	return err
}

func (p *parts) wireIngest() (err error) {
	c, db := p.config, p.Log.DB()
	p.Lines, err = detector.Open(db, detector.Config{
		SIMOverlap: c.SIMOverlap, Monitored: time.Duration(c.MonitoredDays) * 24 * time.Hour, MaxLateness: c.MaxLateness, Strict: c.Strict,
		SIMWait: cmp.Or(c.simWait(), c.stoppedSIMWait),
	})
	if err != nil {
		return err
	}
	p.Intake = &ingest.Intake{DB: db, Tally: &ingest.Tally{}}
	if p.Intake.Dialect, err = c.Records.Dialect("", ""); err != nil {
		return err
	}
	feed := ingest.FeedConfig{
		Topics: p.topics, Client: p.kafka, Group: c.KafkaGroup, Record: p.Lines.Record, DB: db, Tally: p.Intake.Tally, Log: p.log,
		MaxLag: c.MaxLag, MaxSilence: c.MaxSilence, MaxLateness: c.MaxLateness, Strict: c.Strict,
		OpenPipeline: func() ingest.Pipeline { return p.Lines.OpenPipeline() },
	}
	if p.member != nil {
		feed.Topics = append(feed.Topics, ingest.Topic{Name: cluster.AttachTopic(c.Cluster), Own: p.member.Unseal})
		p.Intake.ThroughFeed = true
		p.Intake.Publish = func(ctx context.Context, key, value []byte, extended bool) error {
			return p.member.PublishAttaches(ctx, key, value, extended, p.Feed.AwaitOffset)
		}
	}
	p.Feed, err = ingest.OpenFeed(feed)
	p.Intake.Feed = p.Feed
	return err
}

func (p *parts) wireDelivery() (err error) {
	c := p.config
	if p.Clients, err = auth.OpenRegistry(p.Log, p.keys.Data.Derive("clients")); err != nil {
		return err
	}
	p.sinks = &delivery.Sinks{Allow: prefixes(c.SinkAllow), AllowHTTP: c.SinkAllowHTTP, Proxy: c.SinkProxy, Keys: p.keys.Data.Derive("sinks")}
	if p.sinks.Roots, err = systemCAsAnd("--sink-ca", c.SinkCA); err != nil {
		return err
	}
	p.Outbox = delivery.New(p.Log, delivery.Config{
		RetryInitial: c.RetryInitial, RetryFor: c.RetryFor, KeepDead: c.KeepDead, KeepEvents: c.KeepEvents, Timeout: c.SinkTimeout,
		Sinks: p.sinks, Secrets: p.Clients.WebhookKeys, Shards: p.Shards, Log: p.log,
	})
	p.Subscriptions = subscriptions.New(p.Log, subscriptions.Config{
		ClientQuota: c.ClientQuota, LineQuota: c.LineQuota,
		Lines: p.Lines, Outbox: p.Outbox, Watermark: p.trust.Watermark, Shards: p.Shards, Log: p.log,
		Refuses: func(tx *store.Tx, client, api string, line ident.Number) bool {
			return p.Consents.RefusesIn(tx, client, api, line)
		},
		MayWatch: p.mayWatch,
	})
	p.Clients.OnRemove(p.Subscriptions.EndClient)
	p.Clients.OnWithdraw(p.Subscriptions.EndScopes)
	p.Clients.OnRemove(p.Outbox.DeleteClient)
	p.keys.OnRotate(p.Clients.RollWebhooks)
	return p.Outbox.Load()
}

func (p *parts) mayWatch(client, purpose string, apis []string, line ident.Number) (bool, error) {
	permitted, err := p.Consents.PermitsAll(client, purpose, apis, line)
	return permitted && !p.Clients.HasLost(client, purpose) && p.coverage().Excludes(line) == nil, err
}

func (p *parts) wireSwapTopic() (err error) {
	c := p.config
	if c.EventsTopic != "" && len(c.Brokers) > 0 {
		if p.swapTopicClient, err = c.Kafka.Client(c.Brokers, c.EventsTopic); err != nil {
			return err
		}
	}
	p.swapTopic = swaptopic.New(p.Log, swaptopic.Config{
		Topic: c.EventsTopic, Client: p.swapTopicClient, Lines: p.Lines, PseudonymKey: p.keys.Data.First().Derive("device pseudonyms"),
		InCluster: p.member != nil, Shards: p.Shards, Watermark: p.Feed.Watermark, Log: p.log,
	})
	return nil
}

func (p *parts) coverage() camara.Coverage {
	return camara.Coverage{Own: p.config.NumberPrefix, Excluded: p.config.ExcludePrefix}
}

func (p *parts) onNetwork(line ident.Number) bool {
	_, known := p.Lines.Latest(line, detector.Device)
	return known
}

func (p *parts) known(line ident.Number) bool { return p.onNetwork(line) || p.Subscribers.Has(line) }

func (p *parts) wireNeighbours() error {
	c, dialect := p.config, p.Intake.Dialect
	p.Consents = consent.New(p.Log, consent.Config{
		URL: p.url, SubscriberHeader: c.SubscriberHeader, TrustedProxies: prefixes(c.TrustedProxy), Clients: p.Clients,
		Coverage: p.coverage(), Keys: p.keys.Data.Derive("consent"), Known: p.known,
		EndSubscriptions: p.Subscriptions.EndOnLine, EndSubscriptionsAfter: p.Subscriptions.EndAfter,
	})
	p.Subscribers = kyc.New(p.Log, kyc.Config{
		RequireIDDocument: c.RequireIDDocument, Parser: kyc.Parser{CountryCode: dialect.CountryCode, Dates: dialect.Times},
		Coverage: p.coverage(), Keys: p.keys.Data.Derive("subscribers"), OnNetwork: p.onNetwork, HolderLeft: p.Consents.HolderLeft,
	})
	charging, err := p.chargingSink()
	p.Sponsor = sponsor.New(p.Log, sponsor.Config{
		URL: p.url, Charging: charging, Outbox: p.Outbox, Sinks: p.sinks, Coverage: p.coverage(), Known: p.known, Shards: p.Shards, Log: p.log,
	})
	// The outbox goes last: the others look at what waits in it, and queue endings that no longer name the line.
	p.Eraser = erasure.New(p.Log, p.Lines, p.Feed.Watermark, p.Subscriptions.Erase, p.Sponsor.Erase, kyc.Erase, p.Consents.Erase,
		swaptopic.Erase, p.Outbox.Erase)
	// Here too: messages are queued with a copy of their sink's secrets.
	resealSubscriptions := func(ctx context.Context) error { return p.Subscriptions.Reseal(ctx, p.sinks) }
	p.keys.AfterRotate(p.Subscribers.Reseal, p.Sponsor.Reseal, resealSubscriptions, p.Outbox.Reseal)
	return err
}

func (p *parts) chargingSink() (*delivery.Sink, error) {
	token, err := Secret("SWAPD_CHARGING_TOKEN")
	if err != nil || p.config.ChargingSink == "" {
		return nil, err
	}
	headers := map[string]string{}
	if token != "" {
		headers["Authorization"] = "Bearer " + token
	}
	sink, err := p.sinks.NewOwn(p.config.ChargingSink, headers)
	if err != nil {
		return nil, fmt.Errorf("--charging-sink: %w", err)
	}
	return &sink, nil
}

func (p *parts) wireAPI() (err error) {
	c := p.config
	// Every node defines the issuer's commands, whether or not it issues tokens itself.
	issuer := auth.NewIssuer(p.Clients)
	issuer.URL, issuer.Consent = p.url, p.Consents.Check
	issuer.Serves = func(line ident.Number) bool { return p.coverage().Foreign(line, p.known(line)) == nil }
	var source auth.Source = issuer
	if c.Issuer == "" {
		p.Issuer = issuer
	} else if source, err = p.externalIssuer(); err != nil {
		return err
	}
	p.api = api.New(api.Config{
		URL: p.url, Coverage: p.coverage(), MonitoredDays: c.MonitoredDays, Trust: p.trust,
		Lines: p.Lines, Intake: p.Intake, Subscriptions: p.Subscriptions, Sinks: p.sinks, Outbox: p.Outbox,
		Clients: p.Clients, Gate: auth.NewGate(source, p.Clients, p.Consents.Check, c.RateLimit), Issuer: p.Issuer,
		Permits: p.Consents.Permits, Refuses: p.Consents.Refuses,
		More:  slices.Concat(p.Subscribers.Routes(), p.Consents.Routes(), p.Sponsor.Routes()),
		Audit: p.Audit, Observe: p.metrics.Observe, ObserveClient: p.clients.Traffic.Count, Log: p.log,
	})
	p.Clients.Scopes = p.api.Scopes()
	return nil
}

func (p *parts) externalIssuer() (*auth.ExternalIssuer, error) {
	c := p.config
	roots, rootsErr := systemCAsAnd("--issuer-ca", c.IssuerCA)
	secret, err := Secret("SWAPD_INTROSPECTION_SECRET")
	if err = cmp.Or(rootsErr, err); err != nil {
		return nil, err
	}
	return auth.NewExternalIssuer(auth.ExternalConfig{
		URL: c.Issuer, Audience: cmp.Or(c.Audience, c.PublicURL), ClientClaim: c.ClientClaim, PhoneClaim: c.PhoneClaim, TwoLeggedClaim: c.TwoLeggedClaim,
		IntrospectAs: c.IntrospectionClient, IntrospectSecret: secret, Log: p.log,
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
			MaxIdleConnsPerHost: 16, IdleConnTimeout: time.Minute,
		},
	})
}
