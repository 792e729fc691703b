// Package sources judges each source of attaches against its own past. A source is a Kafka partition, or a client
// that posts attaches.
//
// What is known of a source is stored in the same transaction as its attaches, so a restart forgets no fault.
package sources

import (
	"cmp"
	"slices"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const (
	healths     = store.Table[health]("sources")
	lapseLists  = store.Table[[]Lapse]("sources-lapses")
	probeLists  = store.Table[ProbeCounts]("sources-probes")
	httpPrefix  = "http:"
	probesEvery = 10 * time.Second // How often the probes' figures are stored.
)

var onlyKey = []byte("all")

// HTTP returns the name of the source that is a client.
func HTTP(client string) string { return httpPrefix + client }

// Config holds the limits that sources are held to.
type Config struct {
	// Topics are the probes' topics that are being read. The partitions of others are not judged.
	Topics []string
	// MaxLag is how long a fault may last before answers are stale. Zero turns off all but a MaxSilence that is set.
	MaxLag time.Duration
	// MaxSilence is nil if each source's limit is to be learned. Zero is no limit.
	MaxSilence *time.Duration
}

// Monitor holds the health of all sources.
type Monitor struct {
	config   Config
	db       *store.DB
	openedAt ident.Millis
	// writes orders transactions, whose commit handlers may run in another order.
	writes atomic.Uint64

	mu            sync.Mutex
	sources       map[string]*versioned
	probes        ProbeCounts
	probesSavedAt time.Time

	// Queries read these without a lock. The faults are in order of deadline, and nil when they are out of date.
	faults atomic.Pointer[[]fault]
	lapses atomic.Pointer[[]Lapse]
}

type versioned struct {
	health
	write uint64
}

// Open loads what is known of the sources.
func Open(db *store.DB, config Config) (*Monitor, error) {
	m := &Monitor{config: config, db: db, openedAt: ident.Now(), sources: map[string]*versioned{}}
	return m, db.View(func(tx *store.Tx) error {
		for key, h := range healths.Prefixed(tx, nil) {
			name := string(key)
			if topic, _, _ := strings.Cut(name, "/"); strings.HasPrefix(name, httpPrefix) || slices.Contains(config.Topics, topic) {
				m.sources[name] = &versioned{health: h}
			}
		}
		lapses, _ := lapseLists.Get(tx, onlyKey)
		m.lapses.Store(&lapses)
		m.probes, _ = probeLists.Get(tx, onlyKey)
		return nil
	})
}

// Observation is what a source has sent since the last one, beside its attaches.
type Observation struct {
	Source string `json:"source"`
	// Expected names the identifiers that the operator has mapped.
	Expected ident.Identifiers `json:"expected,omitzero"`
	// Rejects counts the records that were rejected after the last attach, and Nameless those of them that named no
	// line. RejectedAt is when the first arrived.
	Rejects     int64        `json:"rejects,omitzero"`
	Nameless    int64        `json:"nameless,omitzero"`
	RejectedAt  ident.Millis `json:"rejectedAt,omitzero"`
	LastProblem string       `json:"lastProblem,omitzero"`
}

// Accepted notes a good record.
func (o *Observation) Accepted() { o.Rejects, o.Nameless = 0, 0 }

// Rejected notes a bad record.
func (o *Observation) Rejected(at ident.Millis, problem string, namedALine bool) {
	if o.Rejects == 0 {
		o.RejectedAt = at
	}
	o.Rejects++
	o.LastProblem = problem
	if !namedALine {
		o.Nameless++
	}
}

// Observe updates a source's health, in the transaction that stores its attaches. If that ends a fault in which
// records were rejected without naming a line, it returns how many.
func (m *Monitor) Observe(tx *store.Tx, o *Observation, attaches []ident.Attach) (lost int64) {
	h, _ := healths.Get(tx, []byte(o.Source))
	h.Expected = o.Expected
	h.Retired = false
	if first := slices.IndexFunc(attaches, func(a ident.Attach) bool { return !a.Origin.IsHint() }); first >= 0 {
		if h.Rejects.Length >= minRejectRun && attaches[first].Arrived.Sub(h.Rejects.Since) >= m.config.MaxLag {
			lost = h.Nameless
		}
		h.Rejects.Length, h.Nameless = 0, 0
	}
	ended := h.accept(attaches, m.config.MaxLag)
	if o.Rejects > 0 {
		if h.Rejects.Length == 0 {
			h.Rejects.Since = o.RejectedAt
		}
		h.Rejects.Length += o.Rejects
		h.Nameless += o.Nameless
		h.LastProblem = o.LastProblem
	}
	m.save(tx, o.Source, h)
	if m.config.MaxLag == 0 {
		return 0
	}
	for _, lapse := range ended {
		lapses, _ := lapseLists.Get(tx, onlyKey)
		lapses = withLapse(lapses, lapse)
		lapseLists.Put(tx, onlyKey, lapses)
		m.lapses.Store(&lapses) // Before the commit, so that it is never later than the end of its fault.
	}
	return lost
}

func (m *Monitor) save(tx *store.Tx, source string, h health) {
	healths.Put(tx, []byte(source), h)
	write := m.writes.Add(1)
	tx.OnCommit(func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if known := m.sources[source]; known == nil || known.write < write {
			m.sources[source] = &versioned{h, write}
			m.faults.Store(nil)
		}
	})
}

func (m *Monitor) currentFaults() []fault {
	if cached := m.faults.Load(); cached != nil {
		return *cached
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var faults []fault
	for name, source := range m.sources {
		faults = m.config.appendFaults(faults, name, &source.health)
	}
	faults = m.appendUnheardTopics(faults)
	slices.SortFunc(faults, func(a, b fault) int {
		return cmp.Or(cmp.Compare(a.deadline, b.deadline), cmp.Compare(a.source, b.source))
	})
	m.faults.Store(&faults)
	return faults
}

// appendUnheardTopics holds a topic that has never sent an attach to a MaxSilence that is set, from the start of the
// process. One unused partition among others is no fault. The caller holds mu.
func (m *Monitor) appendUnheardTopics(faults []fault) []fault {
	if m.config.MaxSilence == nil || *m.config.MaxSilence == 0 {
		return faults
	}
	heard := map[string]bool{}
	for name, source := range m.sources {
		topic, _, _ := strings.Cut(name, "/")
		heard[topic] = heard[topic] || source.LastHeard != 0 || source.Retired
	}
	for _, topic := range m.config.Topics {
		if !heard[topic] {
			faults = append(faults, fault{
				source: topic, kind: silent, affects: ident.IMEI | ident.IMSI, since: m.openedAt, deadline: m.openedAt.Add(*m.config.MaxSilence),
			})
		}
	}
	return faults
}

// overdue returns the faults that make answers stale now.
func (m *Monitor) overdue() []fault {
	faults := m.currentFaults()
	if len(faults) == 0 {
		return nil
	}
	now := ident.Now()
	return faults[:sort.Search(len(faults), func(i int) bool { return faults[i].deadline > now })]
}

// Fresh returns nil if no source that carries one of the identifiers is at fault, and otherwise the oldest fault.
func (m *Monitor) Fresh(which ident.Identifiers) error {
	for _, f := range m.overdue() {
		if f.affects&which != 0 {
			return f
		}
	}
	return nil
}

// HealthyUntil returns when the oldest fault began, or now if there is none.
func (m *Monitor) HealthyUntil() time.Time {
	now := ident.Now()
	until := now
	for _, f := range m.currentFaults() {
		if f.kind != silent || f.deadline <= now {
			until = min(until, f.since)
		}
	}
	return until.Time()
}

// Lapses returns the faults that have ended. The caller must not change the list.
func (m *Monitor) Lapses() []Lapse { return *m.lapses.Load() }

// Lacks returns the identifiers that a source's latest records have lacked, although it had them before or is
// expected to.
func (m *Monitor) Lacks(source string) (lacking ident.Identifiers) {
	m.mu.Lock()
	defer m.mu.Unlock()
	h := m.sources[source]
	if h == nil {
		return 0
	}
	if h.IMEI.Lacking.Length > 0 {
		lacking |= ident.IMEI
	}
	if h.IMSI.Lacking.Length > 0 {
		lacking |= ident.IMSI
	}
	return lacking & h.carries()
}

// Retire forgets the sources that are at fault, and returns what was wrong with each. One that sends again is
// judged as if it were new. Probes that have been silent for an hour are forgotten too.
func (m *Monitor) Retire(tx *store.Tx) (faults map[string]string) {
	faults = map[string]string{}
	for _, f := range m.overdue() {
		faults[f.source] = f.describe()
		m.save(tx, f.source, health{Retired: true})
	}
	m.retireProbes(tx)
	return faults
}
