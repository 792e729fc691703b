package ingest

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/storage/store"
	"swapd/internal/trust/sources"
	"swapd/internal/worker"
)

// Topic is a Kafka topic to read.
type Topic struct {
	Name    string
	Dialect Dialect
	// Own is set for the topic on which a cluster's nodes share packed attaches, and decrypts its records. That
	// topic must be read from offset 0. Reading stops at a record for which Own returns errors.ErrUnsupported,
	// since a newer swapd wrote it.
	Own func(sealed []byte) ([]byte, error)
}

// FeedConfig says what to read and where to put it.
type FeedConfig struct {
	Topics []Topic
	Client *broker.Client
	// MaxLag is how long ago every partition must have been read to its end. Zero turns that guard off.
	MaxLag time.Duration
	// MaxSilence is how long a source may send no attach. If it is nil, each source's limit is learned.
	MaxSilence *time.Duration
	// MaxLateness is the age past which a producer's timestamp is not believed. Zero is no limit.
	MaxLateness time.Duration
	// Strict makes it a gap if a source recovers from a run of rejects that named no line.
	Strict bool
	// Group, if set, is a consumer group to which the offsets are committed, so that Kafka's tools show the lag.
	// swapd never reads them back.
	Group string
	// Record stores attaches, and calls also inside the same transaction.
	Record func(attaches []ident.Attach, also func(*store.Tx)) error
	// OpenPipeline, if set, is used in place of Record for what comes from Kafka.
	OpenPipeline func() Pipeline
	DB           *store.DB
	Tally        *Tally
	Log          *slog.Logger
}

// Feed consumes every partition of some topics. Fetchers decode records and hand them to one writer, which stores
// the attaches together with the new offsets. With no topics it is idle and fresh.
type Feed struct {
	FeedConfig
	Sources *sources.Monitor

	progress *progress
	// gapCount is above zero while there is a gap.
	gapCount  atomic.Int64
	hasDirect atomic.Bool
	warnings  atomic.Pointer[[]string]
	// metadataStale asks for a metadata refresh ahead of time.
	metadataStale worker.Signal
	// commitMu makes a commit and the update of progress that follows it one step, as seen by AcceptGaps.
	commitMu sync.Mutex
}

// OpenFeed loads the stored positions, and what is known of the sources.
func OpenFeed(config FeedConfig) (_ *Feed, err error) {
	f := &Feed{FeedConfig: config, metadataStale: worker.NewSignal(), progress: newProgress(config.Topics)}
	probed := slices.DeleteFunc(f.topicNames(), func(name string) bool { return f.progress.topics[name].Own != nil })
	f.Sources, err = sources.Open(config.DB, sources.Config{Topics: probed, MaxLag: config.MaxLag, MaxSilence: config.MaxSilence})
	if err != nil {
		return nil, err
	}
	var returned [][]byte
	err = config.DB.View(func(tx *store.Tx) error {
		f.gapCount.Store(int64(len(readGaps(tx))))
		_, hasDirect := directWrites.Get(tx, directKey)
		f.hasDirect.Store(hasDirect)
		f.progress.dropped = f.droppedTopics(tx)
		f.progress.load(tx, f.Sources)
		returned = slices.DeleteFunc(retiredTopics.Keys(tx, nil), func(name []byte) bool { return f.progress.topics[string(name)] == nil })
		return nil
	})
	if err != nil || len(returned) == 0 {
		return f, err
	}
	return f, config.DB.Update(func(tx *store.Tx) error {
		for _, name := range returned {
			retiredTopics.Delete(tx, name)
		}
		return nil
	})
}

func (f *Feed) topicNames() (names []string) {
	for _, topic := range f.Topics {
		names = append(names, topic.Name)
	}
	return names
}

// interval shortens a usual wait to suit MaxLag.
func (f *Feed) interval(usual time.Duration) time.Duration {
	return broker.PollInterval(usual, f.MaxLag)
}

// Run reads until ctx ends, and outlasts any trouble with Kafka.
func (f *Feed) Run(ctx context.Context) error {
	if len(f.Topics) == 0 {
		return nil
	}
	var committer sync.WaitGroup
	defer committer.Wait()
	if f.Group != "" {
		committer.Go(func() { f.commitOffsets(ctx) })
	}
	const job = "reading Kafka"
	worker.Loop(ctx, f.Log, job, nil, func(ctx context.Context) (time.Duration, error) {
		metadata, err := f.refreshMetadata(ctx)
		if err == nil {
			worker.Report(ctx, job, nil, true) // The step may now last for ever.
			f.consume(ctx, metadata)
		}
		return 0, err
	})
	return nil
}

// refreshMetadata asks Kafka which partitions exist, and who leads them.
func (f *Feed) refreshMetadata(ctx context.Context) (broker.Metadata, error) {
	asked := time.Now()
	metadata, err := f.Client.Metadata(ctx, f.topicNames()...)
	if ctx.Err() != nil {
		return metadata, ctx.Err()
	}
	for name, topicErr := range f.progress.applyMetadata(metadata, err, asked) {
		f.Log.Warn("a topic cannot be read; waiting for it", "topic", name, "error", topicErr)
	}
	if warnings := metadata.Warnings(); len(metadata.Partitions) > 0 && !slices.Equal(warnings, f.Warnings()) {
		f.warnings.Store(&warnings)
		for _, warning := range warnings {
			f.Log.Warn(warning)
		}
	}
	return metadata, err
}

var errMetadataChanged = errors.New("the partitions or their leaders have changed")

// consume fetches and stores records until the metadata changes. What was fetched and not yet stored by then is
// fetched again.
func (f *Feed) consume(ctx context.Context, metadata broker.Metadata) {
	work, ctx := errgroup.WithContext(ctx)
	batches := make(chan *fetchedBatch, batchesPerCommit)
	for _, partitions := range assignFetchers(metadata.Partitions, min(runtime.GOMAXPROCS(0), runtime.NumCPU())) {
		l := newFetcher(f, partitions)
		work.Go(func() error {
			l.run(ctx, batches)
			return nil
		})
	}
	work.Go(func() error {
		f.runWriter(ctx, batches)
		return nil
	})
	work.Go(func() error {
		var errorLog worker.ErrorLogger
		for worker.Sleep(ctx, f.interval(200*time.Millisecond)) && f.metadataStale.Wait(ctx, f.interval(2*time.Second)) {
			now, err := f.refreshMetadata(ctx)
			if ctx.Err() == nil {
				errorLog.Report(f.Log, "reaching Kafka", err)
			}
			if err == nil && !slices.Equal(now.Partitions, metadata.Partitions) {
				return errMetadataChanged
			}
		}
		return nil
	})
	_ = work.Wait()
}

// assignFetchers returns the partitions of each fetcher. It groups them by leader, and splits the groups further
// until there is one for each core.
func assignFetchers(partitions []broker.Partition, cores int) (fetchers [][]broker.Partition) {
	byLeader := map[int32][]broker.Partition{}
	for _, p := range partitions {
		if p.Leader >= 0 {
			byLeader[p.Leader] = append(byLeader[p.Leader], p)
		}
	}
	for led := range maps.Values(byLeader) {
		split := max(1, min(cores, maxFetchersPerBroker)/len(byLeader))
		fetchers = slices.AppendSeq(fetchers, slices.Chunk(led, (len(led)+split-1)/split))
	}
	return fetchers
}

// maxFetchersPerBroker is more than enough to keep the one writer busy.
const maxFetchersPerBroker = 4

// commitOffsets copies the stored offsets to the consumer group, until ctx ends.
func (f *Feed) commitOffsets(ctx context.Context) {
	var committed []broker.PartitionOffset
	var warned bool
	for worker.Sleep(ctx, 2*time.Second) {
		positions := f.progress.positions()
		if slices.Equal(positions, committed) {
			continue
		}
		err := f.Client.CommitOffsets(ctx, f.Group, positions)
		if err == nil {
			committed = positions
		} else if !warned && ctx.Err() == nil {
			warned = true
			f.Log.Info("positions are not shown in a consumer group; reading does not depend on it", "error", err)
		}
	}
}

// AwaitOffset waits until the first partition of a topic has been stored past offset.
func (f *Feed) AwaitOffset(ctx context.Context, topic string, offset int64) error {
	return f.progress.advanced.Until(ctx, func() bool { return f.progress.cursor(broker.Partition{Topic: topic}).Offset > offset })
}
