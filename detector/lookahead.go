package detector

import (
	"unsafe"

	"swapd/internal/ident"
)

// lookahead brings into the processor's cache what the coming attaches need: a cell of an index, and then an entry. Both
// are at random places in memory, and waiting for them would take longer than applying the attach does.
//
// It works on groups of attaches. While one is applied, the entries of the next are on their way, and the cells of the
// one after that.
type lookahead struct {
	table    *table
	sims     *simIndex
	attaches []ident.Attach
	// These are rings, by an attach's place in attaches.
	hashes  [ringSize]uint64
	guesses [ringSize]slot
}

const (
	// groupSize is enough for the processor to overlap the misses. In groups of 32, many prefetches come to nothing.
	groupSize = 8
	ringSize  = 4 * groupSize
)

// start begins on some attaches. The table's index must not be empty.
func (l *lookahead) start(t *table, sims *simIndex, attaches []ident.Attach) {
	l.table, l.sims, l.attaches = t, sims, attaches
	prefetch(l.appendCells(make([]uintptr, 0, 3*groupSize), 0))
	l.prefetchAfter(-groupSize)
}

// guess returns the probable slot of an attach's line plus one, or 0. It must be called for each attach in turn.
func (l *lookahead) guess(i int) slot {
	if i%groupSize == 0 {
		l.prefetchAfter(i)
	}
	return l.guesses[uint(i)%ringSize]
}

// prefetchAfter prefetches for the two groups that follow the one which starts at a place.
func (l *lookahead) prefetchAfter(first int) {
	addresses := make([]uintptr, 0, 4*groupSize)
	addresses = l.appendEntries(addresses, first+groupSize)
	prefetch(l.appendCells(addresses, first+2*groupSize))
}

func addressOf[T entry | uint64](value *T) uintptr { return uintptr(unsafe.Pointer(value)) }

// group returns the attaches from a place on that make up a group, and their parts of the rings.
func (l *lookahead) group(first int) ([]ident.Attach, *[groupSize]uint64, *[groupSize]slot) {
	attaches := l.attaches[min(first, len(l.attaches)):min(first+groupSize, len(l.attaches))]
	at := uint(first) % ringSize
	return attaches, (*[groupSize]uint64)(l.hashes[at:]), (*[groupSize]slot)(l.guesses[at:])
}

func (l *lookahead) appendCells(addresses []uintptr, first int) []uintptr {
	attaches, hashes, _ := l.group(first)
	t, sims := l.table, l.sims
	for i := range attaches {
		a := &attaches[i]
		index, hash := t.index, t.hash(a.Number)
		if sims != nil {
			simHash := t.hash(ident.Number(a.SIM))
			if a.Number == 0 {
				index, hash = sims.cells, simHash
			} else { // Its SIM may have to be added.
				addresses = append(addresses, addressOf(&cellsNear(simHash, sims.cells)[0]))
			}
		}
		hashes[i%groupSize] = hash
		cells := cellsNear(hash, index)
		addresses = append(addresses, addressOf(&cells[0]), addressOf(&cells[len(cells)-1]))
	}
	return addresses
}

func (l *lookahead) appendEntries(addresses []uintptr, first int) []uintptr {
	attaches, hashes, guesses := l.group(first)
	for i := range attaches {
		index := l.table.index
		if l.sims != nil && attaches[i].Number == 0 {
			index = l.sims.cells
		}
		guess := guessSlot(hashes[i%groupSize], index)
		guesses[i%groupSize] = guess
		if guess != 0 {
			addresses = append(addresses, addressOf(l.table.entry(guess-1)))
		}
	}
	return addresses
}

// cellsNear returns the first cells that a search for a hash would try. They nearly always include its own.
func cellsNear(hash uint64, index []uint64) *[8]uint64 {
	return (*[8]uint64)(index[min(homeCell(hash, index), len(index)-8):])
}

// guessSlot returns the slot plus one of a cell that has the hash, or 0 if none is near. It has no loop, since the processor
// could not predict where one ends. Only a cell that matches is under 2³² after the XOR, so min finds it.
func guessSlot(hash uint64, index []uint64) slot {
	c, top := cellsNear(hash, index), hash<<32
	least := min(c[0]^top, c[1]^top, c[2]^top, c[3]^top, c[4]^top, c[5]^top, c[6]^top, c[7]^top)
	if least>>32 != 0 {
		return 0
	}
	return slot(least)
}
