package node

import (
	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/neighbours/consent"
	"swapd/internal/neighbours/sponsor"
	"swapd/internal/operate/admin"
	"swapd/internal/operate/audit"
	"swapd/internal/operate/console"
	"swapd/internal/operate/inspect"
	"swapd/internal/operate/metrics"
	"swapd/internal/storage/store"
)

func (p *parts) wireMonitoring() (err error) {
	if p.Audit, err = audit.Open(p.config.AuditLog, p.keys.Data); err != nil {
		return err
	}
	p.status = &inspect.StatusReader{
		Version: Version(), Cluster: p.config.Cluster, Fresh: p.Fresh, DB: p.Log.DB(), Lines: p.Lines, Feed: p.Feed,
		Tally: p.Intake.Tally, Subscriptions: p.Subscriptions, Outbox: p.Outbox, Shards: p.Shards, Member: p.member, Jobs: &p.jobs, Strict: p.config.Strict,
		SwapTopic: p.swapTopic, Checks: p.checks, AuditDropped: p.Audit.Dropped,
	}
	p.clients = &inspect.ClientReader{Registry: p.Clients, Traffic: &inspect.Traffic{}, Outbox: p.Outbox, Subscriptions: p.Subscriptions}
	p.metrics = metrics.New(metrics.Config{
		Status: p.status.Read, Counts: p.Intake.Tally.Counts, AuditDropped: p.Audit.Dropped, Clients: p.Outbox.ClientStats, Requests: p.clients.Traffic.ByClient,
	})
	return nil
}

func (p *parts) lineReader() *inspect.LineReader {
	return &inspect.LineReader{
		Log: p.Log, Lines: p.Lines, Trust: p.trust, Subscriptions: p.Subscriptions, Outbox: p.Outbox, Audit: p.Audit, HasSubscriber: p.Subscribers.Has,
		OtherData: []func(*store.Tx, ident.Number) bool{consent.Holds, sponsor.Holds},
	}
}

func (p *parts) adminService() *admin.Service {
	return &admin.Service{
		Status: p.status, Lines: p.lineReader(), Clients: p.clients, Detector: p.Lines, Log: p.Log, Feed: p.Feed, Intake: p.Intake, Outbox: p.Outbox,
		JoinsBySIM: p.config.simWait() > 0 || p.config.stoppedSIMWait > 0, Registry: p.Clients, Issuer: p.Issuer, Audit: p.Audit, Eraser: p.Eraser,
		Subscribers: p.Subscribers, Consents: p.Consents, Sponsor: p.Sponsor, RotateKey: p.rotateKey,
	}
}

func (p *parts) newConsole(adminToken string) *console.Console {
	return console.New(console.Config{
		AdminToken:  adminToken,
		CountryCode: p.Intake.Dialect.CountryCode,
		Status:      p.status.Read,
		Line:        p.lineReader().Read,
		Rejects:     func() ([]ingest.Reject, error) { return ingest.Rejects(p.Log.DB()) },
		Counts:      p.Intake.Tally.Counts,
		Clients:     p.clients,
		Outbox:      p.Outbox,
		Lines:       p.Lines,
		Lapses:      p.Feed.Lapses,
	})
}
