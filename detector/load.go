package detector

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"swapd/internal/storage/store"
)

// load fills an empty table.
func (j *journal) load(tx *store.Tx, t *table) error {
	upTo := t.loadPages(tx)
	replays := make(chan replay, 16)
	var replaying sync.WaitGroup
	replaying.Go(func() {
		for r := range replays {
			r.run()
		}
	})
	var numbers []uint64
	for segment, changes := range segments.All(tx) {
		numbers = append(numbers, segment)
		replays <- j.planReplay(t, upTo, segment, changes)
	}
	close(replays)
	replaying.Wait()

	if len(upTo) > 0 {
		j.dropped, j.last = slices.Max(upTo), slices.Max(upTo)
	}
	if len(numbers) > 0 {
		j.dropped = numbers[0] - 1
		j.last = max(j.last, slices.Max(numbers))
	}
	if uint64(len(numbers)) != j.last-j.dropped {
		return fmt.Errorf("%w (a part of the journal is missing)", store.ErrDamaged)
	}
	t.reindex()
	return nil
}

// loadPages copies the saved pages into the table. It returns, for each, the last journal segment that it
// includes.
func (t *table) loadPages(tx *store.Tx) (upTo []uint64) {
	var copies sync.WaitGroup
	defer copies.Wait()
	for p, data := range pages.All(tx) {
		t.pages.growTo(slot(p * pageEntries))
		to := t.pages.page(int(p))
		copies.Go(func() { copy(to, data[8:]) }) // Most of its cost is the kernel finding the memory.
		upTo = append(upTo, make([]uint64, int(p)+1-len(upTo))...)
		upTo[p] = le.Uint64(data)
	}
	return upTo
}

// replay is a journal segment, with the offsets of those of its changes that the saved pages lack.
type replay struct {
	pages   pageList
	changes []byte
	starts  []uint16 // A segment is smaller than a page.
}

// planReplay finds the changes of a segment that must be applied, and marks their pages dirty.
func (j *journal) planReplay(t *table, upTo []uint64, segment uint64, changes []byte) replay {
	starts := make([]uint16, len(changes)/(changeHeader+stampSize))
	lacking := 0
	filter := newSlotFilter(len(changes))
	j.filters = append(j.filters, filter)
	for rest := changes; len(rest) > 0; {
		var s slot
		var includes uint64
		starts[lacking] = uint16(len(changes) - len(rest))
		s, _, rest = cutChange(rest)
		filter.add(s)
		if int(s/pageEntries) < len(upTo) {
			includes = upTo[s/pageEntries]
		}
		if segment > includes { // The outcome is unpredictable, and this form compiles without a branch.
			lacking++
		}
	}
	for _, start := range starts[:lacking] {
		s, _, _ := cutChange(changes[start:])
		t.pages.growTo(s)
		j.markDirty(s, segment)
	}
	return replay{t.pages, changes, starts[:lacking]}
}

// run applies the changes. It prefetches their entries first, so that the cache misses overlap.
func (r replay) run() {
	var addresses [256]uintptr
	for starts := range slices.Chunk(r.starts, len(addresses)) {
		for i, start := range starts {
			s, _, _ := cutChange(r.changes[start:])
			addresses[i] = addressOf(r.pages.entry(s))
		}
		prefetch(addresses[:len(starts)])
		for _, start := range starts {
			s, c, _ := cutChange(r.changes[start:])
			c.apply(r.pages.entry(s))
		}
	}
}

// reindex builds the hash index and the counts from freshly loaded pages, on every core.
func (t *table) reindex() {
	t.used = slot(t.pages.count() * pageEntries)
	for t.used > 0 && t.entry(t.used-1).number() == 0 {
		t.used--
	}
	t.visible = t.used
	t.reserve(0)

	var work sync.WaitGroup
	var next atomic.Int64
	counts := make([]lineCounts, runtime.GOMAXPROCS(0))
	for i := range counts {
		work.Go(func() {
			var own lineCounts
			for p := next.Add(1) - 1; p < int64(t.pages.count()); p = next.Add(1) - 1 {
				t.indexPage(slot(p*pageEntries), &own)
			}
			counts[i] = own
		})
	}
	work.Wait()
	for _, own := range counts {
		t.counts.known += own.known
		t.counts.doubted += own.doubted
		t.counts.unknownStart = max(t.counts.unknownStart, own.unknownStart)
	}
	t.open.reset(t.used, t.counts)
}

// indexPage indexes the page that starts at a slot, and counts its lines. It may run concurrently.
func (t *table) indexPage(first slot, counts *lineCounts) {
	index, cells := t.index, make([]uint64, 0, pageEntries)
	for s := first; s < first+pageEntries; s++ {
		if number := t.entry(s).number(); number != 0 {
			counts.add(t.entry(s), 1)
			cells = append(cells, t.hash(number)<<32|uint64(s+1))
		}
	}
	addresses := make([]uintptr, 0, pageEntries)
	for _, cell := range cells {
		addresses = append(addresses, addressOf(&index[homeCell(cell>>32, index)]))
	}
	prefetch(addresses)
	for _, cell := range cells {
		insertCellAtomic(index, cell)
	}
}

// insertCellAtomic is insertCell for an index that other goroutines are adding to.
func insertCellAtomic(index []uint64, cell uint64) {
	for i := homeCell(cell>>32, index); ; i = nextCell(i, index) {
		if atomic.LoadUint64(&index[i]) == 0 && atomic.CompareAndSwapUint64(&index[i], 0, cell) {
			return
		}
	}
}
