// Package admin is what operators can do to a node: the operations, their HTTP interface on the admin
// port, and the client that the command line uses.
package admin

import (
	"context"
	"errors"
	"math/bits"
	"time"

	"swapd/delivery"
	"swapd/detector"
	"swapd/ingest"
	"swapd/internal/auth"
	"swapd/internal/ident"
	"swapd/internal/neighbours/consent"
	"swapd/internal/neighbours/kyc"
	"swapd/internal/neighbours/sponsor"
	"swapd/internal/operate/audit"
	"swapd/internal/operate/erasure"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/worker/shard"
	"swapd/subscriptions"
)

// Service is the parts of a node that operators work with.
type Service struct {
	Version, Cluster string
	Fresh            func() error

	Log           *cmdlog.Log
	Lines         *detector.Detector
	Feed          *ingest.Feed
	Intake        *ingest.Intake
	Subscriptions *subscriptions.Service
	Outbox        *delivery.Outbox
	Shares        *shard.Held
	Clients       *auth.Registry
	// Issuer is nil when tokens come from the operator's own server.
	Issuer      *auth.Issuer
	Audit       *audit.Log
	Eraser      *erasure.Eraser
	Subscribers *kyc.Directory
	Consents    *consent.Ledger
	Sponsor     *sponsor.Service
}

// Status is the state of a node.
type Status struct {
	Version string `json:"version"`
	Ready   bool   `json:"ready"`
	// Reason says why it is not ready.
	Reason  string `json:"reason,omitzero"`
	Cluster string `json:"cluster,omitzero"`
	// Shares is how many of the 64 shares of delivery work it holds.
	Shares int `json:"shares"`
	ingest.Status

	Lines         int   `json:"lines"`
	Subscriptions int64 `json:"subscriptions"`
	Pending       int64 `json:"pendingEvents"`
	Dead          int64 `json:"deadLetters"`
	OldestPending int64 `json:"oldestPendingSeconds"`
	FileBytes     int64 `json:"fileBytes"`
	// The rest count from the start of the process.
	Accepted    uint64 `json:"accepted"`
	Rejected    uint64 `json:"rejected"`
	DeviceSwaps uint64 `json:"deviceSwaps"`
	SIMSwaps    uint64 `json:"simSwaps"`
	Delivered   uint64 `json:"delivered"`
	Failed      uint64 `json:"failedAttempts"`
}

// Status returns the node's state now.
func (s *Service) Status() (Status, error) {
	feed, feedErr := s.Feed.Status()
	outbox, outboxErr := s.Outbox.Stats()
	subscribed, err := s.Subscriptions.Count()
	lines, counts := s.Lines.Stats(), s.Intake.Tally.Counts()
	status := Status{
		Version: s.Version, Ready: true, Cluster: s.Cluster, Shares: bits.OnesCount64(s.Shares.Mask()), Status: feed,
		Lines: lines.Lines, Subscriptions: subscribed, FileBytes: s.Log.DB().Size(),
		Pending: outbox.Pending, Dead: outbox.Dead, OldestPending: int64(outbox.Oldest / time.Second),
		Accepted: counts.Accepted, DeviceSwaps: lines.Swaps[detector.Device], SIMSwaps: lines.Swaps[detector.SIM],
		Delivered: outbox.Successes, Failed: outbox.Failures,
	}
	for _, n := range counts.Rejected {
		status.Rejected += n
	}
	if stale := s.Fresh(); stale != nil {
		status.Ready, status.Reason = false, stale.Error()
	}
	return status, errors.Join(feedErr, outboxErr, err)
}

// Line is all that a node holds about a line, but for its subscriber's attributes.
type Line struct {
	Number             ident.Number `json:"phoneNumber"`
	LatestDeviceChange ident.Millis `json:"latestDeviceChange,omitzero"`
	LatestSIMChange    ident.Millis `json:"latestSimChange,omitzero"`
	// AuditHash stands for the number in the audit log.
	AuditHash     string             `json:"auditHash"`
	HasSubscriber bool               `json:"hasSubscriber"`
	History       []Step             `json:"history"`
	Subscriptions []LineSubscription `json:"subscriptions"`
}

// Step is a sighting, and why it was or was not a swap.
type Step struct {
	Time         ident.Millis `json:"time"`
	IMEI         ident.Device `json:"imei,omitzero"`
	IMSI         ident.SIM    `json:"imsi,omitzero"`
	DeviceSwap   bool         `json:"deviceSwap"`
	SIMSwap      bool         `json:"simSwap"`
	DeviceReason string       `json:"deviceReason"`
	SIMReason    string       `json:"simReason"`
}

// LineSubscription is a subscription as operators see it.
type LineSubscription struct {
	ID     string `json:"id"`
	Client string `json:"client"`
	Kind   string `json:"kind"`
	Host   string `json:"host"`
	Active bool   `json:"active"`
	Events int64  `json:"events"`
}

// Line looks a line up, and notes that in the audit log.
func (s *Service) Line(ctx context.Context, number ident.Number) (Line, error) {
	s.Audit.Record(audit.Entry{Operation: "admin line", Line: number})
	s.sync(ctx)
	swapped := func(kind detector.Kind) ident.Millis {
		if change, _ := s.Lines.Latest(number, kind); change.Swapped {
			return change.At
		}
		return 0
	}
	line := Line{
		Number: number, LatestDeviceChange: swapped(detector.Device), LatestSIMChange: swapped(detector.SIM),
		AuditHash: s.Audit.Hash(number), HasSubscriber: s.Subscribers.Has(number),
	}
	steps, historyErr := s.Lines.History(number)
	for _, step := range steps {
		device, sim := step.Reasons[detector.Device], step.Reasons[detector.SIM]
		line.History = append(line.History, Step{step.At, step.Device, step.SIM, device.Swap(), sim.Swap(), device.String(), sim.String()})
	}
	subs, err := s.Subscriptions.OnLine(number)
	for _, sub := range subs {
		line.Subscriptions = append(line.Subscriptions, LineSubscription{sub.ID.String(), sub.Client, sub.Kind.String(), sub.Sink.Host, sub.Active(), sub.Sent})
	}
	return line, errors.Join(historyErr, err)
}

// sync brings in what other nodes have written. An operator must be able to look while Kafka is away,
// so a failure leaves this node's own view.
func (s *Service) sync(ctx context.Context) { _ = s.Log.Sync(ctx) }
