package inspect

import (
	"context"
	"errors"

	"swapd/delivery"
	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/operate/audit"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
	"swapd/internal/trust"
	"swapd/subscriptions"
)

// Line is all that a node holds about a line, but for its subscriber's attributes.
type Line struct {
	Number             ident.Number `json:"phoneNumber"`
	LatestDeviceChange ident.Millis `json:"latestDeviceChange,omitzero"`
	LatestSIMChange    ident.Millis `json:"latestSimChange,omitzero"`
	// AuditHash stands for the number in the audit log, and EarlierAuditHashes did before each rotation of the key.
	AuditHash          string             `json:"auditHash"`
	EarlierAuditHashes []string           `json:"earlierAuditHashes,omitzero"`
	HasSubscriber      bool               `json:"hasSubscriber"`
	History            []Step             `json:"history"`
	Doubts             []Doubt            `json:"doubts"`
	Subscriptions      []LineSubscription `json:"subscriptions"`
	Watchlists         []LineWatchlist    `json:"watchlists"`
	// Events has those about the line that are still stored, oldest first.
	Events []delivery.Delivery `json:"events"`
}

// LineWatchlist names a watchlist that has the line.
type LineWatchlist struct {
	Client string `json:"client"`
	Name   string `json:"name"`
}

// Step is a sighting, and why it was or was not a swap.
type Step struct {
	Time ident.Millis `json:"time"`
	IMEI ident.Device `json:"imei,omitzero"`
	IMSI ident.SIM    `json:"imsi,omitzero"`
	// Event is set for a provisioning record.
	Event        string `json:"event,omitzero"`
	DeviceSwap   bool   `json:"deviceSwap"`
	SIMSwap      bool   `json:"simSwap"`
	DeviceReason string `json:"deviceReason"`
	SIMReason    string `json:"simReason"`
}

// Doubt is a possible swap that keeps the line from being answered for.
type Doubt struct {
	Kind string       `json:"kind"`
	Time ident.Millis `json:"time"`
	// IMEI and IMSI are what could be read of the record that raised it.
	IMEI   ident.Device `json:"imei,omitzero"`
	IMSI   ident.SIM    `json:"imsi,omitzero"`
	Reason string       `json:"reason"`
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

// LineReader looks lines up.
type LineReader struct {
	Log           *cmdlog.Log
	Lines         *detector.Detector
	Subscriptions *subscriptions.Service
	Outbox        *delivery.Outbox
	Trust         *trust.Gate
	Audit         *audit.Log
	// HasSubscriber reports whether KYC data is stored for a line.
	HasSubscriber func(ident.Number) bool
	// OtherData has a function for each kind of data that Line does not show. It reports whether a line has any.
	OtherData []func(*store.Tx, ident.Number) bool
}

// Read looks a line up, and notes that in the audit log.
func (r *LineReader) Read(ctx context.Context, number ident.Number) (Line, error) {
	r.Audit.Record(audit.Entry{Operation: "admin line", Line: number})
	return r.read(ctx, number)
}

// Knows reports whether anything is stored about a line.
func (r *LineReader) Knows(ctx context.Context, number ident.Number) (bool, error) {
	line, err := r.read(ctx, number)
	if err != nil {
		return false, err
	}
	known := line.HasSubscriber || len(line.History)+len(line.Doubts)+len(line.Subscriptions)+len(line.Watchlists)+len(line.Events) > 0
	err = r.Log.DB().View(func(tx *store.Tx) error {
		for _, holds := range r.OtherData {
			known = known || holds(tx, number)
		}
		return nil
	})
	return known, err
}

func (r *LineReader) read(ctx context.Context, number ident.Number) (Line, error) {
	_ = r.Log.Sync(ctx) // While Kafka is away, this node's own view is better than none.
	line := Line{
		Number:             number,
		LatestDeviceChange: r.latestSwap(number, detector.Device),
		LatestSIMChange:    r.latestSwap(number, detector.SIM),
		AuditHash:          r.Audit.Hash(number),
		EarlierAuditHashes: r.Audit.EarlierHashes(number),
		HasSubscriber:      r.HasSubscriber(number),
	}
	steps, historyErr := r.Lines.History(number)
	for _, step := range steps {
		device, sim := step.Reasons[detector.Device], step.Reasons[detector.SIM]
		line.History = append(line.History, Step{
			Time: step.At, IMEI: step.Device, IMSI: step.SIM, Event: step.Event.String(),
			DeviceSwap: device.Swap(), DeviceReason: device.String(),
			SIMSwap: sim.Swap(), SIMReason: sim.String(),
		})
	}
	for _, kind := range []detector.Kind{detector.Device, detector.SIM} {
		evidence, err := r.Trust.Look(number, kind)
		if err != nil {
			return line, err
		}
		for _, d := range evidence.Doubts {
			line.Doubts = append(line.Doubts, Doubt{Kind: kind.String(), Time: d.At, IMEI: d.Device, IMSI: d.SIM, Reason: d.Explain()})
		}
	}
	subs, err := r.Subscriptions.OnLine(number)
	for _, sub := range subs {
		line.Subscriptions = append(line.Subscriptions, LineSubscription{
			ID: sub.ID.String(), Client: sub.Client, Kind: sub.Kind.String(), Host: sub.Sink.Host, Active: sub.Active(), Events: sub.Sent,
		})
	}
	lists, listsErr := r.Subscriptions.WatchlistsOn(number)
	for _, w := range lists {
		line.Watchlists = append(line.Watchlists, LineWatchlist{w.Client, w.Name})
	}
	events, eventsErr := r.Outbox.OnLine(number)
	line.Events = events
	return line, errors.Join(historyErr, err, listsErr, eventsErr)
}

// latestSwap returns 0 if no swap is known.
func (r *LineReader) latestSwap(number ident.Number, kind detector.Kind) ident.Millis {
	if change, _ := r.Lines.Latest(number, kind); change.Swapped {
		return change.At
	}
	return 0
}
