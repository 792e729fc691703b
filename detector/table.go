package detector

import (
	"math/rand/v2"
	"sync"

	"swapd/internal/ident"
)

// slot is an entry's place in the table. It never changes.
type slot uint32

// table holds the entries of all lines in order of arrival, and a hash index over them.
//
// There is one writer. It changes entries in place before its batch is durable, holding mu for a few hundred
// records at a time. Until the commit, readers are given the old entries, which are kept in its delta.
type table struct {
	mu    sync.RWMutex
	pages pageList
	used  slot

	// index is open-addressed. A cell is the top half of the number's hash, then its slot plus one.
	index []uint64
	seed  uint64

	// visible is how many slots were used at the last commit, and counts is as of then too.
	visible slot
	counts  lineCounts
	// open is the batch that records are being applied to, and sealed the one before, while that is being committed.
	open, sealed *delta

	purgeHints purgeHints
}

func newTable() *table {
	return &table{seed: rand.Uint64(), open: &delta{}, sealed: &delta{}}
}

func (t *table) entry(s slot) *entry { return t.pages.entry(s) }

// read returns a line's entry as of the last commit, or an empty one if the line is unknown. Only records that told
// nothing new may be ahead of the commit.
func (t *table) read(number ident.Number) entry {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if s, ok := t.find(number); ok {
		return t.committedEntry(s)
	}
	return entry{}
}

// newestChange returns a line's latest change even if that is not durable yet. The file is never ahead of it.
func (t *table) newestChange(number ident.Number, kind Kind) Change {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if s, ok := t.find(number); ok {
		return t.entry(s).change(kind)
	}
	return Change{}
}

// snapshot is what the table has of a line at one moment.
type snapshot struct {
	entry
	slot   slot
	recent line
}

// readRecent is read with all of the line's sightings that are in the table, which it appends to room.
func (t *table) readRecent(number ident.Number, room line) snapshot {
	t.mu.RLock()
	defer t.mu.RUnlock()
	s, ok := t.find(number)
	if !ok {
		return snapshot{}
	}
	e := t.committedEntry(s)
	return snapshot{e, s, t.appendRecent(room, &e, true)}
}

// letReadersIn gives the readers that are waiting for mu their turn. The caller holds it.
func (t *table) letReadersIn() {
	t.mu.Unlock()
	t.mu.Lock()
}

// lineCounts counts the lines that have been seen, those that have an open doubt, and the SIMs whose line is not known yet.
type lineCounts struct {
	known, doubted int
	// unknownStart is the latest time from which a line has been known without a swap.
	unknownStart ident.Millis
	// waiting is a copy from the file. Readers get it from here because the file is ahead of the lines that they see.
	waiting waitingTotals
}

func (c *lineCounts) add(e *entry, delta int) {
	if !e.isLine() {
		return
	}
	if !e.empty() {
		c.known += delta
	}
	for _, change := range e.changes() {
		if !change.Swapped {
			c.unknownStart = max(c.unknownStart, change.At)
		}
	}
	if e.doubted() != 0 {
		c.doubted += delta
	}
}

func (c *lineCounts) replace(old, next *entry) {
	c.add(old, -1)
	c.add(next, 1)
}

func (t *table) lineCounts() lineCounts {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.counts
}
