package ingest

import (
	"cmp"
	"encoding/binary"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"swapd/internal/kafka/broker"
	"swapd/internal/storage/store"
	"swapd/internal/trust/sources"
	"swapd/internal/worker"
)

const (
	// positions is keyed by topic and partition, the others by topic.
	positions       = store.Table[position]("feed-positions")
	topicHealth     = store.Table[health]("feed-health")
	partitionCounts = store.Table[int32]("feed-partitions")
)

// progress is the in-memory state of all partitions, as of the last commit.
type progress struct {
	mu     sync.Mutex // Never wait for a transaction while holding it.
	topics map[string]*topicProgress
	// dropped lists the topics that were read before, and are neither being read nor retired.
	dropped []string
	// metadataAt is when metadata last listed the partitions of every topic, and listedAt when enough brokers agreed.
	metadataAt, listedAt time.Time
	unreachable          error

	freshness atomic.Pointer[freshness]
	advanced  worker.Condition
}

type topicProgress struct {
	Topic
	health     health
	readableAt time.Time // When health was last good.
	err        error
	partitions map[int32]*partitionProgress
	// initialPartitions is how many partitions the topic had when it was first found. Those added later must be
	// read from offset 0.
	initialPartitions int32
}

type partitionProgress struct {
	broker.Partition
	position    position
	hasPosition bool
	exists      bool
	end         int64
	watermark   time.Time
	// confirmedAt is when metadata last showed that the partition had this leader, and no trouble.
	confirmedAt time.Time
	err         error
}

// confirm records what the metadata that was asked for at a time says of the partition.
func (at *partitionProgress) confirm(found broker.Partition, asked time.Time) {
	// A leader that has been replaced goes on answering as if it had all records, so what it said since the last
	// confirmation proves nothing.
	if found != at.Partition && at.watermark.After(at.confirmedAt) {
		at.watermark = at.confirmedAt
	}
	if found.Trouble() == nil {
		at.confirmedAt = asked
	}
	at.Partition, at.exists = found, true
}

func newProgress(topics []Topic) *progress {
	p := &progress{topics: map[string]*topicProgress{}}
	for _, topic := range topics {
		p.topics[topic.Name] = &topicProgress{Topic: topic, partitions: map[int32]*partitionProgress{}}
	}
	return p
}

func (p *progress) load(tx *store.Tx, monitor *sources.Monitor) {
	for name, topic := range p.topics {
		topic.health, _ = topicHealth.Get(tx, []byte(name))
		for key, stored := range positions.Prefixed(tx, store.Name(name)) {
			partition := broker.Partition{Topic: name, Index: int32(binary.BigEndian.Uint64(key[len(key)-8:]))}
			stored.rewind(topic.Dialect, monitor.Lacks(partition.String())|topic.Dialect.Mapped())
			topic.partitions[partition.Index] = &partitionProgress{Partition: partition, position: stored, hasPosition: true}
		}
		topic.initialPartitions, _ = partitionCounts.Get(tx, []byte(name))
	}
	p.updateFreshness()
}

// applyMetadata records a metadata response, or the failure to get one. It returns the errors of topics that were
// readable until now.
func (p *progress) applyMetadata(metadata broker.Metadata, err error, asked time.Time) map[string]error {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.updateFreshness()
	p.unreachable = err
	if err != nil {
		return nil
	}
	newErrors := map[string]error{}
	for name, topic := range p.topics {
		if topicErr := metadata.TopicErrors[name]; topicErr != nil && topic.err == nil {
			newErrors[name] = topicErr
		}
		topic.err = metadata.TopicErrors[name]
		for _, partition := range topic.partitions {
			partition.exists = false
		}
	}
	counts := map[string]int32{}
	for _, found := range metadata.Partitions {
		topic := p.topics[found.Topic]
		if topic.partitions[found.Index] == nil {
			// It did not exist when the partitions were last listed for certain, so it holds nothing from before that.
			topic.partitions[found.Index] = &partitionProgress{Partition: found, watermark: p.listedAt, confirmedAt: p.listedAt}
		}
		topic.partitions[found.Index].confirm(found, asked)
		counts[found.Topic]++
	}
	for name, count := range counts {
		p.topics[name].initialPartitions = cmp.Or(p.topics[name].initialPartitions, count)
	}
	if len(metadata.TopicErrors) == 0 {
		p.metadataAt = asked
		if !slices.ContainsFunc(metadata.Partitions, func(found broker.Partition) bool { return found.Unconfirmed }) {
			p.listedAt = asked
		}
	}
	return newErrors
}

// resume returns where a partition was left off, if it has been read before.
func (p *progress) resume(partition broker.Partition) (Topic, position, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	topic := p.topics[partition.Topic]
	at := topic.partitions[partition.Index]
	if !at.hasPosition {
		return topic.Topic, position{Cursor: broker.CursorAt(0)}, false
	}
	return topic.Topic, at.position, true
}

// mustStartAtZero reports whether a partition that has never been read has a gap if its first offset is above 0.
func (p *progress) mustStartAtZero(partition broker.Partition) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	topic := p.topics[partition.Topic]
	return topic.Own != nil || partition.Index >= topic.initialPartitions
}

func (p *progress) cursor(partition broker.Partition) broker.Cursor {
	p.mu.Lock()
	defer p.mu.Unlock()
	if at := p.topics[partition.Topic].partitions[partition.Index]; at != nil {
		return at.position.Cursor
	}
	return broker.Cursor{}
}

// save writes the positions of a group of batches, in the transaction that holds their attaches.
func (p *progress) save(tx *store.Tx, group []*fetchedBatch) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var updates []partitionUpdate
	for _, b := range group {
		updates = append(updates, b.updates...)
	}
	healths := map[string]health{}
	for _, update := range updates {
		name := update.partition.Topic
		if !update.moved {
			continue
		}
		positions.Put(tx, positionKey(update.partition), update.position)
		if !p.topics[name].partitions[update.partition.Index].hasPosition {
			partitionCounts.Put(tx, []byte(name), p.topics[name].initialPartitions)
		}
		if _, ok := healths[name]; !ok {
			healths[name] = p.topics[name].health
		}
		healths[name] = healths[name].after(update)
	}
	for name, now := range healths {
		if now != p.topics[name].health {
			topicHealth.Put(tx, []byte(name), now)
		}
	}
}

// applyBatch updates the in-memory state once a batch is on disk.
func (p *progress) applyBatch(b *fetchedBatch, log *slog.Logger) {
	defer p.advanced.Broadcast()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, update := range b.updates {
		topic := p.topics[update.partition.Topic]
		was := topic.health
		topic.health = was.after(update)
		if topic.health.unreadable() && !was.unreadable() {
			log.Error("records are all being rejected; check --format and --field", "topic", topic.Name, "cause", update.LastProblem)
		}
	}
	for _, update := range b.updates {
		topic := p.topics[update.partition.Topic]
		at := topic.partitions[update.partition.Index]
		at.position = update.position
		at.hasPosition = at.hasPosition || update.moved
		at.err = update.err
		if update.end > 0 || update.err == nil {
			at.end = update.end
		}
		if update.watermark.After(at.watermark) && update.partition == at.Partition && at.Trouble() == nil {
			at.watermark = update.watermark
		}
		if !topic.health.unreadable() {
			topic.readableAt = time.Now()
		}
	}
	p.updateFreshness()
}

// forgetFaults follows the operator's accepting of all that was wrong.
func (p *progress) forgetFaults() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dropped = nil
	for _, topic := range p.topics {
		if topic.health.unreadable() {
			topic.health = health{}
		}
	}
	p.updateFreshness()
}

// existing returns the partitions that exist, in order. The caller holds mu.
func (p *progress) existing() (all []*partitionProgress) {
	for _, name := range slices.Sorted(maps.Keys(p.topics)) {
		for _, index := range slices.Sorted(maps.Keys(p.topics[name].partitions)) {
			if at := p.topics[name].partitions[index]; at.exists {
				all = append(all, at)
			}
		}
	}
	return all
}

func (p *progress) positions() (all []broker.PartitionOffset) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, at := range p.existing() {
		if at.hasPosition {
			all = append(all, broker.PartitionOffset{Partition: at.Partition, Cursor: at.position.Cursor})
		}
	}
	return all
}
