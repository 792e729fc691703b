// Package inspect builds the read-only views that operators get of a node: its status, and all that it holds
// about a line or a client. The admin API, the console and the metrics show these views, and change nothing through them.
package inspect

import (
	"errors"
	"math/bits"
	"slices"
	"time"

	"swapd/delivery"
	"swapd/detector"
	"swapd/ingest"
	"swapd/internal/kafka/cluster"
	"swapd/internal/kafka/swaptopic"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
	"swapd/internal/worker/shard"
	"swapd/subscriptions"
)

// Status is the state of a node.
type Status struct {
	Version string `json:"version"`
	Ready   bool   `json:"ready"`
	// Reason says why it is not ready.
	Reason  string `json:"reason,omitzero"`
	Cluster string `json:"cluster,omitzero"`
	// Shards is how many of the 64 shards of delivery work it holds.
	Shards int `json:"shares"`
	// UnownedShards is how many of them no node is known to hold. ShardsTrouble says why this node holds none.
	UnownedShards int    `json:"unownedShares"`
	ShardsTrouble string `json:"sharesTrouble,omitzero"`
	// Warnings lists the ways in which Kafka, as it is set up, could lose records or hide a loss.
	Warnings []string `json:"warnings"`
	ingest.Status
	// Problems has every reason why the node is not ready, and all else that needs an operator.
	Problems []Problem `json:"problems"`
	// FailingJobs lists the background jobs that keep failing.
	FailingJobs []worker.Failure `json:"failingJobs"`
	// Caveats lists the ways in which a "no" may be wrong now, and that --strict would close.
	Caveats []string `json:"caveats"`

	Lines int `json:"lines"`
	// WaitingSIMs have attaches whose line is not known yet. GivenUp counts the attaches that waited too long, or
	// that their SIM had no room for.
	WaitingSIMs   int64 `json:"waitingSims"`
	GivenUp       int64 `json:"attachesGivenUp"`
	LinesInDoubt  int   `json:"linesInDoubt"`
	Subscriptions int64 `json:"subscriptions"`
	// Watched counts the numbers on all watchlists.
	Watched       int64 `json:"watchedNumbers"`
	Pending       int64 `json:"pendingEvents"`
	Dead          int64 `json:"deadLetters"`
	OldestPending int64 `json:"oldestPendingSeconds"`
	FileBytes     int64 `json:"fileBytes"`
	// FreeBytes is the room on the file's disk, if that is known.
	FreeBytes *int64 `json:"diskFreeBytes,omitzero"`
	// EventsTopic is nil without that flag.
	EventsTopic *swaptopic.Backlog `json:"eventsTopic,omitzero"`
	// The rest count from the start of the process.
	Accepted    uint64 `json:"accepted"`
	Rejected    uint64 `json:"rejected"`
	Partial     uint64 `json:"partial"`
	Skipped     uint64 `json:"skipped"`
	Roamers     uint64 `json:"roamers"`
	DeviceSwaps uint64 `json:"deviceSwaps"`
	SIMSwaps    uint64 `json:"simSwaps"`
	Delivered   uint64 `json:"delivered"`
	Failed      uint64 `json:"failedAttempts"`
}

// StatusReader gathers the status from a node's parts.
type StatusReader struct {
	Version, Cluster string
	// Fresh returns nil while a "no" can be trusted, and otherwise why not.
	Fresh func() error
	// Checks are those of its conditions that are not the feed's.
	Checks       []Check
	AuditDropped func() uint64

	DB            *store.DB
	Lines         *detector.Detector
	Feed          *ingest.Feed
	Tally         *ingest.Tally
	Subscriptions *subscriptions.Service
	Outbox        *delivery.Outbox
	SwapTopic     *swaptopic.Publisher
	Shards        *shard.Assignment
	Member        *cluster.Node // Nil on a single node.
	Jobs          *worker.Health
	Strict        bool
}

// Read returns the node's state now.
func (r *StatusReader) Read() (Status, error) {
	feed, feedErr := r.Feed.Status()
	outbox, outboxErr := r.Outbox.Stats()
	subscribed, countErr := r.Subscriptions.Count()
	watched, watchedErr := r.Subscriptions.Watched()
	unpublished, topicErr := r.SwapTopic.Backlog()
	lines := r.Lines.Stats()
	counts := r.Tally.Counts()
	status := Status{
		Version:       r.Version,
		Ready:         true,
		Cluster:       r.Cluster,
		Shards:        bits.OnesCount64(r.Shards.Mask()),
		Warnings:      r.Feed.Warnings(),
		Status:        feed,
		FailingJobs:   r.Jobs.Failures(),
		Caveats:       r.caveats(lines, counts),
		LinesInDoubt:  lines.Doubted,
		WaitingSIMs:   lines.WaitingSIMs,
		GivenUp:       lines.GivenUp,
		Skipped:       counts.Skipped,
		Roamers:       counts.Roamers,
		Partial:       counts.Partial,
		Lines:         lines.Lines,
		Subscriptions: subscribed,
		Watched:       watched,
		EventsTopic:   unpublished,
		Pending:       outbox.Pending,
		Dead:          outbox.Dead,
		OldestPending: int64(outbox.Oldest / time.Second),
		FileBytes:     r.DB.Size(),
		Accepted:      counts.Accepted,
		DeviceSwaps:   lines.Swaps[detector.Device],
		SIMSwaps:      lines.Swaps[detector.SIM],
		Delivered:     outbox.Successes,
		Failed:        outbox.Failures,
	}
	if r.Member != nil {
		status.UnownedShards, status.ShardsTrouble = r.Member.UnownedShards()
		status.Warnings = slices.Concat(status.Warnings, r.Member.Warnings())
	}
	for _, n := range counts.Rejected {
		status.Rejected += n
	}
	if free, known := r.DB.FreeSpace(); known {
		status.FreeBytes = &free
	}
	if stale := r.Fresh(); stale != nil {
		status.Ready = false
		status.Reason = stale.Error()
	}
	status.Problems = r.problems(&status)
	return status, errors.Join(feedErr, outboxErr, countErr, watchedErr, topicErr)
}
