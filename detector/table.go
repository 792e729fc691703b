package detector

import (
	"math/rand/v2"
	"sync"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// slot is an entry's place in the table. It never changes.
type slot uint32

const (
	pageBytes   = 64 << 10
	pageEntries = (pageBytes - store.ShelfOverhead - 8) / entrySize // Leaves room for a batch number.
)

// page is the unit in which the table is saved. It holds no pointers, so the collector never scans it.
// In memory it has one entry of padding, which keeps the pages of a slab aligned.
// It is a slice because Go checks a pointer to an array by loading its first byte, which is a cache miss.
type page []byte

func (p page) entries() []byte { return p[:pageEntries*entrySize] }

type pageList []page

func (l pageList) entry(s slot) *entry { return (*entry)(l[s/pageEntries][s%pageEntries*entrySize:]) }

// table is the entries of all lines in order of arrival, and a hash index over them.
//
// There is one writer. It changes entries in place before its batch is durable, holding mu for a few
// hundred records at a time, and leaves in hidden what readers must see until then.
type table struct {
	mu    sync.RWMutex
	pages pageList
	spare []byte
	used  slot
	gone  int // Slots that an erased line left blank.

	// index is open-addressed. A cell is the top half of the number's hash, then its slot plus one.
	index []uint64
	seed  uint64
	// warmed keeps the compiler from dropping loads that are made only for the cache.
	warmed byte

	hidden  map[slot]entry
	visible slot // Slots from here on were added by the open batch.
}

func newTable() *table {
	return &table{seed: rand.Uint64(), hidden: map[slot]entry{}}
}

func (t *table) entry(s slot) *entry { return t.pages.entry(s) }

// reach makes sure that the table has a slot.
func (t *table) reach(s slot) {
	for int(s/pageEntries) >= len(t.pages) {
		// Pages come in slabs of a few percent of the table, for the sake of huge pages.
		if len(t.spare) == 0 {
			t.spare = make([]byte, (1+len(t.pages)/16)*pageBytes)
			preferHugePages(t.spare)
		}
		t.pages, t.spare = append(t.pages, t.spare[:pageBytes]), t.spare[pageBytes:]
	}
}

// durable returns a line's entry as of the last commit, but for the time of its newest sighting, which
// may be ahead. It is empty if the line is unknown.
func (t *table) durable(number ident.Number) entry {
	t.mu.RLock()
	defer t.mu.RUnlock()
	s, ok := t.find(number)
	if !ok || s >= t.visible {
		return entry{}
	}
	if e, ok := t.hidden[s]; ok {
		return e
	}
	return *t.entry(s)
}

// hide keeps showing readers the entry as it is now. The caller holds mu.
func (t *table) hide(s slot) {
	if s >= t.visible {
		return
	}
	if _, ok := t.hidden[s]; !ok {
		t.hidden[s] = *t.entry(s)
	}
}

// reveal shows readers the table as it is.
func (t *table) reveal() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for s := range t.hidden {
		if t.entry(s).number() == 0 {
			t.gone++
		}
	}
	t.visible = t.used
	clear(t.hidden)
}

func (t *table) lines() int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return int(t.visible) - t.gone
}
