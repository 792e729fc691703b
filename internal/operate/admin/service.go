// Package admin is what operators can do to a node: the operations, their HTTP interface on the admin
// port, and the client that the command line uses.
package admin

import (
	"context"

	"swapd/delivery"
	"swapd/detector"
	"swapd/ingest"
	"swapd/internal/auth"
	"swapd/internal/neighbours/consent"
	"swapd/internal/neighbours/kyc"
	"swapd/internal/neighbours/sponsor"
	"swapd/internal/operate/audit"
	"swapd/internal/operate/erasure"
	"swapd/internal/operate/inspect"
	"swapd/internal/storage/cmdlog"
)

// Service carries out the operations.
type Service struct {
	Status  *inspect.StatusReader
	Lines   *inspect.LineReader
	Clients *inspect.ClientReader

	// JoinsBySIM says that attaches without a number can be applied.
	JoinsBySIM bool

	Log      *cmdlog.Log
	Feed     *ingest.Feed
	Intake   *ingest.Intake
	Outbox   *delivery.Outbox
	Detector *detector.Detector
	Registry *auth.Registry
	// Issuer is nil when tokens come from the operator's own server.
	Issuer      *auth.Issuer
	Audit       *audit.Log
	Eraser      *erasure.Eraser
	Subscribers *kyc.Directory
	Consents    *consent.Ledger
	Sponsor     *sponsor.Service

	RotateKey func(context.Context, KeyRotation) (RotatedKey, error)
}

// sync brings in what other nodes have written. An operator must be able to look while Kafka is away,
// so a failure leaves this node's own view.
func (s *Service) sync(ctx context.Context) { _ = s.Log.Sync(ctx) }
