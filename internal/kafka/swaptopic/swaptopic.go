// Package swaptopic publishes every swap to a Kafka topic, for the operator's own fraud system.
//
// A swap is put in a queue in the data file by the transaction that detects it, and leaves the queue only once Kafka has
// it. In a cluster every node queues every swap, and one publishes. From time to time that node says in the command log how
// far it has got, which lets the others drop theirs. If it stops saying so, they publish their own.
package swaptopic

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
	"swapd/internal/worker/shard"
)

const (
	// progress has the latest report of a cluster's publisher.
	progress = store.Table[report]("swap-topic-progress")

	reportInterval = 5 * time.Second
	// clockMargin allows for nodes whose clocks differ. After a change of publisher, about this much is published again.
	clockMargin = 30 * time.Second
	// takeOverAfter is how old a node lets a swap get in its queue before it publishes, whoever else is meant to.
	takeOverAfter = clockMargin + time.Minute
)

var latestReport = []byte("latest")

// report says that the swaps of all records which reached Kafka before a time have been published.
type report struct {
	Before ident.Millis `json:"before"`
}

// Config is what publishing needs from elsewhere.
type Config struct {
	// Topic is empty if swaps are not published.
	Topic string
	// Client is nil for a data folder whose server is stopped. Its swaps are queued all the same.
	Client *broker.Client
	Lines  *detector.Detector
	// PseudonymKey must never change.
	PseudonymKey seal.Key

	InCluster bool
	// Shards says whether this node is the publisher: it is if it has shard 0.
	Shards *shard.Assignment
	// Watermark returns a moment before which this node has recorded every attach.
	Watermark func() time.Time
	Log       *slog.Logger
}

// Publisher queues and publishes swaps.
type Publisher struct {
	config   Config
	db       *store.DB
	report   cmdlog.Op[report]
	wake     worker.Signal
	lastSwap time.Time // When it last published any.
	reported report
}

// New defines the publisher's command on log, and starts queueing swaps if there is a topic.
func New(log *cmdlog.Log, config Config) *Publisher {
	p := &Publisher{config: config, db: log.DB(), wake: worker.NewSignal(), lastSwap: time.Now()}
	p.report = cmdlog.Define(log, "swap-topic.published/1", func(tx *store.Tx, r report) error {
		if known, _ := progress.Get(tx, latestReport); r.Before > known.Before {
			progress.Put(tx, latestReport, r)
		}
		return nil
	})
	if config.Topic != "" {
		config.Lines.InSwapTransaction(p.enqueue)
		config.Shards.OnChange(p.wake.Notify)
	}
	return p
}

// Run publishes until ctx ends.
func (p *Publisher) Run(ctx context.Context) error {
	if p.config.Topic != "" {
		worker.Loop(ctx, p.config.Log, "publishing to --events-topic", p.wake, p.step)
	}
	return nil
}

func (p *Publisher) step(ctx context.Context) (time.Duration, error) {
	// It is read first, so the queue holds all that it covers.
	watermark := ident.At(p.config.Watermark())
	next, err := p.readQueue()
	isPublisher := p.config.Shards.Has(0)
	switch {
	case err != nil:
		return 0, err
	case len(next.published) > 0:
		return 0, p.drop(next.published)
	case len(next.segments) > 0 && (isPublisher || ident.Now().Sub(next.oldest) > takeOverAfter):
		if err := p.publish(ctx, next.swaps); err != nil {
			return 0, err
		}
		p.lastSwap = time.Now()
		if err := p.drop(next.segments); err != nil || next.isFull {
			return 0, err
		}
	case len(next.segments) > 0:
		return time.Second, nil
	}
	if !p.config.InCluster || !isPublisher {
		return reportInterval, nil
	}
	return reportInterval, p.reportProgress(watermark)
}

// reportProgress is called with an empty queue. It is silent once the others can have dropped all that it has published.
func (p *Publisher) reportProgress(watermark ident.Millis) error {
	covered := p.reported.Before > ident.At(p.lastSwap.Add(2*clockMargin))
	if covered || watermark < p.reported.Before.Add(reportInterval) {
		return nil
	}
	if err := p.report(report{watermark}); err != nil {
		return err
	}
	p.reported = report{watermark}
	return nil
}

func (p *Publisher) publish(ctx context.Context, swaps []detector.Swap) error {
	var records []broker.KeyedRecord
	for _, swap := range swaps {
		records = append(records, p.recordOf(swap))
	}
	err := p.config.Client.ProduceKeyed(ctx, p.config.Topic, records)
	if errors.Is(err, broker.ErrNoTopic) {
		if createErr := p.config.Client.CreateDefaultTopic(ctx, p.config.Topic); createErr != nil {
			return fmt.Errorf("%w, and swapd cannot create it: %w", err, createErr)
		}
		err = p.config.Client.ProduceKeyed(ctx, p.config.Topic, records)
	}
	return err
}
