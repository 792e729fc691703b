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
	"swapd/internal/worker"
)

const (
	// positions is keyed by topic and partition, the others by topic.
	positions       = store.Table[position]("feed-positions")
	topicHealth     = store.Table[health]("feed-health")
	partitionCounts = store.Table[int32]("feed-partitions")
)

type position struct {
	broker.Cursor
	TopicID [16]byte `json:"topicId"`
	// Rejected is set while the latest records have all been rejected.
	Rejected rejectedRun `json:"rejected,omitzero"`
}

// rejectedRun says where to read again from if the operator mends the flags.
type rejectedRun struct {
	From    int64  `json:"from"`
	Dialect string `json:"dialect"`
}

// progress is how far the feed has been stored.
type progress struct {
	mu     sync.Mutex // Never wait for a transaction while holding it.
	topics map[string]*topicProgress
	hasGap bool
	// surveyedAt is when the list of partitions was last known to be whole.
	surveyedAt  time.Time
	unreachable error

	verdict  atomic.Pointer[verdict]
	advanced worker.Signal
}

type topicProgress struct {
	Topic
	health     health
	readableAt time.Time // When health was last good.
	trouble    error
	partitions map[int32]*partitionProgress
	// known is how many partitions it had when first found. Later ones must be read from offset 0.
	known int32
}

type partitionProgress struct {
	broker.Partition
	position    position
	placed      bool
	present     bool
	end         int64
	readThrough time.Time
	trouble     error
}

func newProgress(topics []Topic) *progress {
	p := &progress{topics: map[string]*topicProgress{}}
	for _, topic := range topics {
		p.topics[topic.Name] = &topicProgress{Topic: topic, partitions: map[int32]*partitionProgress{}}
	}
	return p
}

func positionKey(p broker.Partition) []byte {
	return append(store.Name(p.Topic), store.Uint(uint64(p.Index))...)
}

func (p *progress) load(tx *store.Tx) {
	for name, topic := range p.topics {
		topic.health, _ = topicHealth.Get(tx, []byte(name))
		for key, stored := range positions.Prefixed(tx, store.Name(name)) {
			if run := stored.Rejected; run.Dialect != "" && run.Dialect != topic.Dialect.describe() && topic.health.BadRun > 0 {
				stored.Cursor, stored.Rejected = broker.CursorAt(run.From), rejectedRun{}
			}
			index := int32(binary.BigEndian.Uint64(key[len(key)-8:]))
			topic.partitions[index] = &partitionProgress{Partition: broker.Partition{Topic: name, Index: index}, position: stored, placed: true}
		}
		topic.known, _ = partitionCounts.Get(tx, []byte(name))
	}
	p.hasGap = len(store.Bucket(gaps).Keys(tx, nil)) > 0
	p.judge()
}

// surveyed takes in a layout, or the failure to get one. It returns the topics whose trouble is new.
func (p *progress) surveyed(layout broker.Layout, err error, asked time.Time) map[string]error {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.judge()
	if p.unreachable = err; err != nil {
		return nil
	}
	news := map[string]error{}
	for name, topic := range p.topics {
		if trouble := layout.Trouble[name]; trouble != nil && topic.trouble == nil {
			news[name] = trouble
		}
		topic.trouble = layout.Trouble[name]
		for _, partition := range topic.partitions {
			partition.present = false
		}
	}
	counts := map[string]int32{}
	for _, found := range layout.Partitions {
		topic := p.topics[found.Topic]
		if topic.partitions[found.Index] == nil {
			// It did not exist at the last survey, so it holds nothing from before that.
			topic.partitions[found.Index] = &partitionProgress{readThrough: p.surveyedAt}
		}
		topic.partitions[found.Index].Partition, topic.partitions[found.Index].present = found, true
		counts[found.Topic]++
	}
	for name, count := range counts {
		p.topics[name].known = cmp.Or(p.topics[name].known, count)
	}
	if len(layout.Trouble) == 0 {
		p.surveyedAt = asked
	}
	return news
}

// resume returns where a partition was left off, if it has been read before.
func (p *progress) resume(partition broker.Partition) (Topic, position, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	topic := p.topics[partition.Topic]
	at := topic.partitions[partition.Index]
	if !at.placed {
		return topic.Topic, position{Cursor: broker.CursorAt(0)}, false
	}
	return topic.Topic, at.position, true
}

// owesStart reports whether it is a gap if a partition that is new to us no longer starts at 0.
func (p *progress) owesStart(partition broker.Partition) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	topic := p.topics[partition.Topic]
	return topic.Own != nil || partition.Index >= topic.known
}

func (p *progress) cursor(partition broker.Partition) broker.Cursor {
	p.mu.Lock()
	defer p.mu.Unlock()
	if at := p.topics[partition.Topic].partitions[partition.Index]; at != nil {
		return at.position.Cursor
	}
	return broker.Cursor{}
}

// save writes a haul's bookkeeping, in the transaction that holds its attaches.
func (p *progress) save(tx *store.Tx, h *haul) {
	p.mu.Lock()
	defer p.mu.Unlock()
	h.save(tx)
	healths := map[string]health{}
	for _, s := range h.steps {
		name := s.partition.Topic
		if !s.moved {
			continue
		}
		positions.Put(tx, positionKey(s.partition), s.position)
		if !p.topics[name].partitions[s.partition.Index].placed {
			partitionCounts.Put(tx, []byte(name), p.topics[name].known)
		}
		if s.gap != nil {
			gaps.Put(tx, positionKey(s.partition), *s.gap)
		}
		if _, ok := healths[name]; !ok {
			healths[name] = p.topics[name].health
		}
		healths[name] = healths[name].after(s)
	}
	for name, now := range healths {
		if now != p.topics[name].health {
			topicHealth.Put(tx, []byte(name), now)
		}
	}
}

// stored takes in a haul that is durable.
func (p *progress) stored(h *haul, log *slog.Logger) {
	defer p.advanced.Broadcast()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range h.steps {
		topic := p.topics[s.partition.Topic]
		was := topic.health
		if topic.health = was.after(s); topic.health.unreadable() && !was.unreadable() {
			log.Error("records are all being rejected; check --format and --field", "topic", topic.Name, "cause", s.lastProblem)
		}
		if s.gap != nil {
			p.hasGap = true
			log.Error("the feed has a gap, so swapd answers no query with a no; import what is missing, then run swapd accept-gap",
				"partition", s.gap.Partition, "what", s.gap.What)
		}
	}
	for _, s := range h.steps {
		topic := p.topics[s.partition.Topic]
		at := topic.partitions[s.partition.Index]
		at.position, at.placed, at.trouble, at.end = s.position, at.placed || s.moved, s.trouble, max(s.end, s.position.Offset)
		if s.readThrough.After(at.readThrough) {
			at.readThrough = s.readThrough
		}
		if !topic.health.unreadable() {
			topic.readableAt = time.Now()
		}
	}
	p.judge()
}

// present returns the partitions that exist, in order. The caller holds mu.
func (p *progress) present() (all []*partitionProgress) {
	for _, name := range slices.Sorted(maps.Keys(p.topics)) {
		for _, index := range slices.Sorted(maps.Keys(p.topics[name].partitions)) {
			if at := p.topics[name].partitions[index]; at.present {
				all = append(all, at)
			}
		}
	}
	return all
}

func (p *progress) positions() (all []broker.Want) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, at := range p.present() {
		if at.placed {
			all = append(all, broker.Want{Partition: at.Partition, Cursor: at.position.Cursor})
		}
	}
	return all
}
