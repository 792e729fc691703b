package node

import (
	"swapd/ingest"
	"swapd/internal/operate/admin"
	"swapd/internal/operate/audit"
	"swapd/internal/operate/console"
	"swapd/internal/operate/inspect"
	"swapd/internal/operate/metrics"
)

func (p *parts) wireMonitoring() (err error) {
	if p.Audit, err = audit.Open(p.config.AuditLog, p.keys.Data); err != nil {
		return err
	}
	p.status = &inspect.StatusReader{
		Version: Version(), Cluster: p.config.Cluster, Fresh: p.Fresh, DB: p.Log.DB(), Lines: p.Lines, Feed: p.Feed,
		Tally: p.Intake.Tally, Subscriptions: p.Subscriptions, Outbox: p.Outbox, Shards: p.Shards, Member: p.member, Jobs: &p.jobs, Strict: p.config.Strict,
		SwapTopic: p.swapTopic,
	}
	p.metrics = metrics.New(metrics.Config{Status: p.status.Read, Counts: p.Intake.Tally.Counts, AuditDropped: p.Audit.Dropped, Clients: p.Outbox.ClientStats})
	return nil
}

func (p *parts) lineReader() *inspect.LineReader {
	return &inspect.LineReader{Log: p.Log, Lines: p.Lines, Trust: p.trust, Subscriptions: p.Subscriptions, Audit: p.Audit, HasSubscriber: p.Subscribers.Has}
}

func (p *parts) adminService() *admin.Service {
	return &admin.Service{
		Status: p.status, Lines: p.lineReader(), Log: p.Log, Feed: p.Feed, Intake: p.Intake, Outbox: p.Outbox,
		JoinsBySIM: p.config.simWait() > 0 || p.config.stoppedSIMWait > 0, Clients: p.Clients, Issuer: p.Issuer, Audit: p.Audit, Eraser: p.Eraser,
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
		Outbox:      p.Outbox,
		OnSwap:      p.Lines.OnSwap,
	})
}
