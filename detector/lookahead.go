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
	groupSize = 32
	ringSize  = 4 * groupSize
)

// start begins on some attaches. The table's index must not be empty.
func (l *lookahead) start(t *table, sims *simIndex, attaches []ident.Attach) {
	l.table, l.sims, l.attaches = t, sims, attaches
	l.prefetchAfter(-2 * groupSize)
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

// keyOf returns the index in which an attach's line is looked up, and its key there.
func (l *lookahead) keyOf(a *ident.Attach) (index []uint64, key ident.Number) {
	if a.Number == 0 && l.sims != nil {
		return l.sims.cells, ident.Number(a.SIM)
	}
	return l.table.index, a.Number
}

func (l *lookahead) appendCells(addresses []uintptr, first int) []uintptr {
	for i := first; i < min(first+groupSize, len(l.attaches)); i++ {
		a := &l.attaches[i]
		index, key := l.keyOf(a)
		hash := l.table.hash(key)
		l.hashes[uint(i)%ringSize] = hash
		cells := cellsNear(hash, index)
		addresses = append(addresses, addressOf(&cells[0]), addressOf(&cells[len(cells)-1]))
		if l.sims != nil && a.Number != 0 { // Its SIM may have to be added.
			addresses = append(addresses, addressOf(&cellsNear(l.table.hash(ident.Number(a.SIM)), l.sims.cells)[0]))
		}
	}
	return addresses
}

func (l *lookahead) appendEntries(addresses []uintptr, first int) []uintptr {
	for i := max(0, first); i < min(first+groupSize, len(l.attaches)); i++ {
		index, _ := l.keyOf(&l.attaches[i])
		guess := guessSlot(l.hashes[uint(i)%ringSize], index)
		l.guesses[uint(i)%ringSize] = guess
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
