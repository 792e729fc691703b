package detector

import (
	"math/bits"
	"sync"

	"swapd/internal/ident"
)

// hash gives a line's overflow rows nearly the hash of the line. So their cells are beside its own, and in the cache with it.
func (t *table) hash(key ident.Number) uint64 {
	number, row := uint64(key)&(1<<overflowShift-1), uint64(key)>>overflowShift
	hi, lo := bits.Mul64(number^t.seed, 0x9e3779b97f4a7c15)
	return (hi^lo)*0xd6e8feb86659fd93>>32 ^ row
}

// homeCell is where the search for a hash starts. It rises with the hash, so growing the index is a
// sequential pass that reads no entry.
func homeCell(hash uint64, index []uint64) int { return int(hash * uint64(len(index)) >> 32) }

func nextCell(i int, index []uint64) int {
	if i+1 == len(index) {
		return 0
	}
	return i + 1
}

// cellOf returns a number's cell, or the empty one where it belongs.
func (t *table) cellOf(number ident.Number) (cell *uint64, hash uint64) {
	hash = t.hash(number)
	for i := homeCell(hash, t.index); ; i = nextCell(i, t.index) {
		cell = &t.index[i]
		if *cell == 0 || *cell>>32 == hash && t.entry(slot(*cell)-1).number() == number {
			return cell, hash
		}
	}
}

func (t *table) find(number ident.Number) (slot, bool) {
	if cell, _ := t.cellOf(number); *cell != 0 {
		return slot(*cell) - 1, true
	}
	return 0, false
}

func insertCell(index []uint64, cell uint64) {
	i := homeCell(cell>>32, index)
	for index[i] != 0 {
		i = nextCell(i, index)
	}
	index[i] = cell
}

// findOrAdd returns the number's slot and entry, after adding an empty one if it has none. guess is the probable slot plus
// one, or 0. Call reserve first.
func (t *table) findOrAdd(number ident.Number, guess slot) (slot, *entry) {
	if guess != 0 {
		if e := t.entry(guess - 1); e.number() == number {
			return guess - 1, e
		}
	}
	cell, hash := t.cellOf(number)
	if *cell != 0 {
		return slot(*cell) - 1, t.entry(slot(*cell) - 1)
	}
	s := t.used
	t.used++
	t.pages.growTo(s)
	*cell = hash<<32 | uint64(s+1)
	e := t.entry(s)
	le.PutUint64(e[:], uint64(number)) // The rest of a slot that was never used is zero.
	return s, e
}

// addLocked adds a row that reserve has not allowed for. The caller holds mu, so if the index has to grow, readers
// wait. It does only when such rows have used up half of the slack that reserve leaves.
func (t *table) addLocked(key ident.Number) slot {
	if int(t.used)+recordsPerLock >= len(t.index)/8*7 {
		t.index = grownIndex(t.index, int(t.used)+recordsPerLock)
	}
	s, _ := t.findOrAdd(key, 0)
	return s
}

// reserve makes room for more lines, keeping the index between two fifths and three quarters full. Readers carry on meanwhile.
func (t *table) reserve(more int) {
	t.pages.prepareSlab()
	need := int(t.used) + more
	if need < len(t.index)/4*3 {
		return
	}
	grown := grownIndex(t.index, need)
	t.mu.Lock()
	t.index = grown
	t.mu.Unlock()
}

// grownIndex returns a copy of an index that is two fifths full once it has so many cells in use.
func grownIndex(index []uint64, used int) []uint64 {
	grown := make([]uint64, used*5/2+1024)
	preferHugePages(grown)
	// Page faults are the largest cost of growing, and no record is applied meanwhile. So two threads each take half of them.
	var otherHalf sync.WaitGroup
	otherHalf.Go(func() { touchPages(grown[len(grown)/2:]) })
	touchPages(grown[:len(grown)/2])
	otherHalf.Wait()
	for _, cell := range index {
		if cell != 0 {
			insertCell(grown, cell)
		}
	}
	return grown
}

// touchPages writes to each page of some empty cells. Fresh memory that is read before it is written faults twice. One call of
// clear could not be preempted, and would hold up the collector and all who wait for that.
func touchPages(cells []uint64) {
	const cellsPerPage = 4096 / 8
	for i := 0; i < len(cells); i += cellsPerPage {
		cells[i] = 0
	}
}
