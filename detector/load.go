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
			t.warmed += r.run()
		}
	})
	var numbers []uint64
	for part, changes := range parts.All(tx) {
		numbers = append(numbers, part)
		replays <- j.sift(t, upTo, part, changes)
	}
	close(replays)
	replaying.Wait()

	if len(upTo) > 0 {
		j.first, j.last = slices.Max(upTo), slices.Max(upTo)
	}
	if len(numbers) > 0 {
		j.first, j.last = numbers[0]-1, max(j.last, slices.Max(numbers))
	}
	if uint64(len(numbers)) != j.last-j.first {
		return fmt.Errorf("%w (a part of the journal is missing)", store.ErrDamaged)
	}
	t.reindex()
	return nil
}

// loadPages returns, by page, the last part of the journal that it includes.
func (t *table) loadPages(tx *store.Tx) (upTo []uint64) {
	var copies sync.WaitGroup
	defer copies.Wait()
	for p, data := range pages.All(tx) {
		t.reach(slot(p * pageEntries))
		to := t.pages[p]
		copies.Go(func() { copy(to, data[8:]) }) // Most of its cost is the kernel finding the memory.
		upTo = append(upTo, make([]uint64, len(t.pages)-len(upTo))...)
		upTo[p] = le.Uint64(data)
	}
	return upTo
}

// replay is a part of the journal, and where in it the changes start that their pages lack.
type replay struct {
	pages   pageList
	changes []byte
	starts  []uint16 // A part is smaller than a page.
}

func (j *journal) sift(t *table, upTo []uint64, part uint64, changes []byte) replay {
	starts, lacking := make([]uint16, len(changes)/(changeHeader+stampSize)), 0
	for rest := changes; len(rest) > 0; {
		var s slot
		var includes uint64
		starts[lacking] = uint16(len(changes) - len(rest))
		if s, _, rest = cutChange(rest); int(s/pageEntries) < len(upTo) {
			includes = upTo[s/pageEntries]
		}
		if part > includes { // It is true at random, and in this form needs no jump.
			lacking++
		}
	}
	for _, start := range starts[:lacking] {
		s, _, _ := cutChange(changes[start:])
		t.reach(s)
		j.touch(s, part)
	}
	return replay{t.pages, changes, starts[:lacking]}
}

// run draws entries into the cache before it changes them, as table.guess does.
func (r replay) run() (warmed byte) {
	var entries [512]*entry
	for starts := range slices.Chunk(r.starts, len(entries)) {
		for i, start := range starts {
			s, _, _ := cutChange(r.changes[start:])
			entries[i] = r.pages.entry(s)
		}
		for _, e := range entries[:len(starts)] {
			warmed += e[0]
		}
		for i, start := range starts {
			_, data, _ := cutChange(r.changes[start:])
			entries[i].overwrite(data)
		}
	}
	return warmed
}

// reindex derives all else from freshly loaded pages, on every core.
func (t *table) reindex() {
	t.used = slot(len(t.pages) * pageEntries)
	for t.used > 0 && t.entry(t.used-1).number() == 0 {
		t.used--
	}
	t.visible = t.used
	t.reserve(0)

	var work sync.WaitGroup
	var next, indexed atomic.Int64
	for range runtime.GOMAXPROCS(0) {
		work.Go(func() {
			for p := next.Add(1) - 1; p < int64(len(t.pages)); p = next.Add(1) - 1 {
				indexed.Add(int64(t.indexPage(slot(p * pageEntries))))
			}
		})
	}
	work.Wait()
	t.gone = int(t.used) - int(indexed.Load())
}

// indexPage adds the lines of the page that starts at a slot, beside other calls, and returns how many they are.
func (t *table) indexPage(first slot) int {
	index, cells := t.index, make([]uint64, 0, pageEntries)
	for s := first; s < first+pageEntries; s++ {
		if number := t.entry(s).number(); number != 0 {
			cells = append(cells, t.hash(number)<<32|uint64(s+1))
		}
	}
	for _, cell := range cells {
		atomic.LoadUint64(&index[home(cell>>32, index)]) // Only for the cache.
	}
	for _, cell := range cells {
		placeShared(index, cell)
	}
	return len(cells)
}

// placeShared is place for an index that others are adding to.
func placeShared(index []uint64, cell uint64) {
	for i := home(cell>>32, index); ; {
		if atomic.LoadUint64(&index[i]) == 0 && atomic.CompareAndSwapUint64(&index[i], 0, cell) {
			return
		}
		if i++; i == len(index) {
			i = 0
		}
	}
}
