package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"swapd/delivery"
	"swapd/ingest"
	"swapd/internal/auth"
	"swapd/internal/ident"
	"swapd/internal/neighbours/consent"
	"swapd/internal/neighbours/kyc"
	"swapd/internal/neighbours/sponsor"
	"swapd/internal/operate/audit"
	"swapd/internal/operate/inspect"
)

// Operation is a POST under /admin/v1/, with the types of its JSON request and response. The server and
// the client are both derived from it.
type Operation[Request, Response any] string

// The operations.
const (
	GetStatus      = Operation[None, inspect.Status]("status")
	GetLine        = Operation[ForLine, inspect.Line]("line")
	EraseLine      = Operation[ForLine, Erased]("erase")
	ListRejects    = Operation[None, []ingest.Reject]("rejects")
	AcceptGaps     = Operation[None, []ingest.Gap]("accept-gap")
	ListDeliveries = Operation[DeliveryQuery, []delivery.Delivery]("deliveries")
	Replay         = Operation[delivery.Filter, Replayed]("replay")
	AddClient      = Operation[auth.Settings, auth.Credentials]("clients/add")
	UpdateClient   = Operation[auth.Settings, auth.Settings]("clients/update")
	RotateClient   = Operation[ForClient, auth.Credentials]("clients/rotate")
	RemoveClient   = Operation[ForClient, None]("clients/remove")
	ListClients    = Operation[None, []auth.Settings]("clients")
	MintToken      = Operation[TokenRequest, string]("token")
	PutSubscribers = Operation[[]kyc.Subscriber, None]("subscribers")
	SetConsents    = Operation[[]consent.Record, None]("consents")
	AddCampaign    = Operation[sponsor.Terms, None]("campaigns")
	RotateKey      = Operation[KeyRotation, RotatedKey]("key/rotate")
	// ConsoleLink returns the path and query of a link that signs in to the console.
	ConsoleLink = Operation[None, string]("console-link")
)

// None is an empty request or response.
type None struct{}

// ForLine names a line.
type ForLine struct {
	Number ident.Number `json:"phoneNumber"`
}

// Erased is the result of erasing a line.
type Erased struct {
	// Unknown says that this node held nothing about it.
	Unknown bool `json:"unknown,omitzero"`
}

// Stored is the result of putting attaches.
type Stored struct {
	// WithoutEffect counts the rows of their baseline import so far that have changed nothing.
	WithoutEffect int `json:"withoutEffect"`
}

// ForClient names a client.
type ForClient struct {
	Name string `json:"client_id"`
	auth.Rotation
}

// KeyRotation asks for a new key.
type KeyRotation struct {
	// Fingerprint, if set, is that of the key which the server must have as SWAPD_NEW_KEY.
	Fingerprint  string `json:"fingerprint,omitzero"`
	RollWebhooks bool   `json:"rollWebhookSecrets,omitzero"`
}

// RotatedKey says where the keys are, if the server has made the new one itself.
type RotatedKey struct {
	KeyFile    string `json:"keyFile,omitzero"`
	OldKeyFile string `json:"oldKeyFile,omitzero"`
	InCluster  bool   `json:"inCluster"`
}

// DeliveryQuery chooses the deliveries to show.
type DeliveryQuery struct {
	delivery.Filter
	Dead  bool `json:"dead,omitzero"`
	Limit int  `json:"limit"`
}

// MaxDeliveries bounds a DeliveryQuery's limit.
const MaxDeliveries = 10_000

// Replayed counts the dead letters that were queued again.
type Replayed struct {
	Count int `json:"replayed"`
}

// TokenRequest asks for an access token.
type TokenRequest struct {
	Client string       `json:"client_id"`
	Scope  string       `json:"scope,omitzero"`
	Line   ident.Number `json:"phoneNumber,omitzero"`
	Millis int64        `json:"lifetimeMillis"`
}

func (s *Service) operations(mux *http.ServeMux) {
	GetStatus.Serve(mux, func(context.Context, None) (inspect.Status, error) { return s.Status.Read() })
	GetLine.Serve(mux, func(ctx context.Context, r ForLine) (inspect.Line, error) {
		if r.Number == 0 {
			return inspect.Line{}, errNoNumber
		}
		return s.Lines.Read(ctx, r.Number)
	})
	EraseLine.Serve(mux, s.erase)
	ListRejects.Serve(mux, func(context.Context, None) ([]ingest.Reject, error) { return ingest.Rejects(s.Log.DB()) })
	AcceptGaps.Serve(mux, func(context.Context, None) ([]ingest.Gap, error) { return s.Feed.AcceptGaps() })
	ListDeliveries.Serve(mux, func(ctx context.Context, q DeliveryQuery) ([]delivery.Delivery, error) {
		s.sync(ctx)
		found, err := s.Outbox.Deliveries(q.Filter, q.Dead, max(1, min(q.Limit, MaxDeliveries)))
		if err == nil && len(found) == 0 {
			err = s.checkClient(q.Client)
		}
		return found, err
	})
	Replay.Serve(mux, func(ctx context.Context, f delivery.Filter) (r Replayed, err error) {
		s.sync(ctx)
		if r.Count, err = s.Outbox.Replay(f); err == nil && r.Count == 0 {
			err = s.checkClient(f.Client)
		}
		return r, err
	})
	PutSubscribers.Serve(mux, func(_ context.Context, all []kyc.Subscriber) (None, error) { return None{}, s.Subscribers.Put(all) })
	SetConsents.Serve(mux, func(_ context.Context, all []consent.Record) (None, error) { return None{}, s.Consents.Set(all) })
	AddCampaign.Serve(mux, func(_ context.Context, t sponsor.Terms) (None, error) { return None{}, s.Sponsor.Add(t) })
	RotateKey.Serve(mux, s.RotateKey)
	s.clientOperations(mux)
}

// erase goes ahead for an unknown line too, since this node may be behind the feed or the other nodes.
func (s *Service) erase(ctx context.Context, r ForLine) (Erased, error) {
	if r.Number == 0 {
		return Erased{}, errNoNumber
	}
	known, err := s.Lines.Knows(ctx, r.Number)
	if err != nil {
		return Erased{}, err
	}
	s.Audit.Record(audit.Entry{Operation: "admin erase", Line: r.Number})
	return Erased{Unknown: !known}, s.Eraser.Erase(r.Number)
}

// checkClient refuses a name that no client has, since a slip would otherwise look like a client without trouble.
func (s *Service) checkClient(name string) error {
	if name == "" {
		return nil
	}
	all, err := s.Clients.List()
	known := slices.ContainsFunc(all, func(c inspect.ClientSummary) bool { return c.Client == name || c.Client == delivery.OtherClients })
	if err == nil && !known {
		return fmt.Errorf("%w: no client is called %q: see swapd client list", ErrRequest, name)
	}
	return err
}

func (s *Service) clientOperations(mux *http.ServeMux) {
	AddClient.Serve(mux, func(_ context.Context, c auth.Settings) (auth.Credentials, error) { return s.Registry.Add(c) })
	UpdateClient.Serve(mux, func(ctx context.Context, c auth.Settings) (auth.Settings, error) {
		if err := s.Log.Sync(ctx); err != nil {
			return c, err
		}
		return s.Registry.Update(c)
	})
	RotateClient.Serve(mux, func(_ context.Context, c ForClient) (auth.Credentials, error) {
		return s.Registry.Rotate(c.Name, c.Rotation)
	})
	RemoveClient.Serve(mux, func(_ context.Context, c ForClient) (None, error) { return None{}, s.Registry.Remove(c.Name) })
	ListClients.Serve(mux, func(ctx context.Context, _ None) ([]auth.Settings, error) {
		s.sync(ctx)
		return s.Registry.List(), nil
	})
	MintToken.Serve(mux, func(ctx context.Context, r TokenRequest) (string, error) {
		if s.Issuer == nil {
			return "", fmt.Errorf("%w: with --issuer, tokens come from the operator's own server", ErrRequest)
		}
		s.sync(ctx)
		return s.Issuer.Mint(r.Client, r.Scope, r.Line, time.Duration(r.Millis)*time.Millisecond)
	})
}
