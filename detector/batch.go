package detector

import (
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

	// These spare work, and change no result. Lines share the bookmarks, by slot.
	runSteps  runSteps
	bookmarks [256]bookmark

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
	var ahead lookahead
	ahead.start(b.table, b.sims, attaches)
	for first := 0; first < len(attaches); first += recordsPerLock {
		end := min(first+recordsPerLock, len(attaches))
		b.table.reserve(end - first)
		b.table.mu.Lock()
		b.loaded = 0
		for i := first; i < end; i++ {
			b.applyOne(tx, &attaches[i], ahead.guess(i))
			if b.loaded >= sightingsPerLock {
				b.table.letReadersIn()
				b.loaded = 0
			}
		}
		b.table.mu.Unlock()
	}
}
