package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// batch applies records to the table. It holds the writer's working state, and the swaps of the batch that is open.
type batch struct {
	table   *table
	rules   rules
	config  *Config
	imports baselineImports
	// sims is nil unless attaches without a number are joined to their lines.
	sims *simIndex
	// anyWaiting is false if no attach waits for its line.
	anyWaiting bool

	swaps           []Swap
	checkpointPages int // How many pages to save beyond those that the journal would.

	// loaded counts the sightings that have been loaded since readers last had a turn.
	loaded int

	// Scratch space.
	stored, recent, line, reread line
	overflow                     []byte
}

// These bound how long a reader waits for the writer: some tens of microseconds. Most records load no sighting.
const (
	recordsPerLock   = 256
	sightingsPerLock = 128
)

func (b *batch) apply(tx *store.Tx, attaches []ident.Attach) {
	b.anyWaiting = b.sims != nil && waitingCounts.Count(tx, waitingSIMsKey, 0) > 0
	for some := range slices.Chunk(attaches, recordsPerLock) {
		b.table.reserve(len(some))
		guesses := b.prefetch(some)
		b.table.mu.Lock()
		b.loaded = 0
		for i := range some {
			b.applyOne(tx, &some[i], guesses[i])
			if b.loaded >= sightingsPerLock {
				b.table.letReadersIn()
				b.loaded = 0
			}
		}
		b.table.mu.Unlock()
	}
}

// prefetch readies the cache for some attaches, and returns the guesses for those that have a number.
func (b *batch) prefetch(attaches []ident.Attach) [recordsPerLock]slot {
	var room [recordsPerLock]uint64
	hashes := room[:len(attaches)]
	if b.sims != nil {
		for i := range hashes {
			hashes[i] = b.hashSIM(attaches[i].SIM)
		}
		b.table.prefetch(b.sims.cells, hashes)
	}
	for i := range hashes {
		hashes[i] = b.table.hash(attaches[i].Number)
	}
	return b.table.prefetch(b.table.index, hashes)
}
