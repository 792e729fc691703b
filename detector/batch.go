package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Record applies attaches, and returns once they are durable and visible. also, which may be nil, writes
// in the same transaction: that is how a Kafka offset stays in step with the state that it produced.
// After an error nothing has changed.
func (d *Detector) Record(attaches []ident.Attach, also func(*store.Tx)) error {
	s := &submission{attaches: attaches, also: also}
	d.queue.Submit(s)
	return s.err
}

// submission is one call of Record, waiting for a group commit.
type submission struct {
	attaches []ident.Attach
	also     func(*store.Tx)
	err      error
}

func (d *Detector) commit(submissions []*submission) {
	err := d.write(func(tx *store.Tx, b *batch) {
		for _, s := range submissions {
			b.apply(tx, s.attaches)
			if s.also != nil {
				s.also(tx)
			}
		}
	})
	for _, s := range submissions {
		s.err = err
	}
}

// write makes the changes of one batch durable, or undoes them.
func (d *Detector) write(change func(*store.Tx, *batch)) error {
	d.writing.Lock()
	defer d.writing.Unlock()
	b := &d.batch
	b.undo = b.undo[:0]
	b.swaps = b.swaps[:0]
	b.changes = b.changes[:0]
	b.checkpointPages = 0
	err := d.db.Update(func(tx *store.Tx) error {
		change(tx, b)
		d.journal.append(tx, d.table, b.changes, b.checkpointPages)
		for _, write := range d.inSwapTransaction {
			if len(b.swaps) > 0 {
				write(tx, b.swaps)
			}
		}
		return nil
	})
	if err != nil {
		b.rollBack()
	}
	d.table.publish()
	if err != nil || len(b.swaps) == 0 {
		return err
	}
	var counts [len(kinds)]uint64
	for _, swap := range b.swaps {
		counts[swap.Kind]++
	}
	for kind, count := range counts {
		d.swaps[kind].Add(count)
	}
	for _, notify := range d.onSwap {
		notify(b.swaps)
	}
	return nil
}

// batch holds the changes that one transaction makes to the table, and what is needed to undo them.
type batch struct {
	table   *table
	rules   rules
	config  *Config
	imports baselineImports
	// sims is nil unless attaches without a number are joined to their lines.
	sims *simIndex
	// anyWaiting is false if no attach waits for its line.
	anyWaiting bool

	changes         []byte // For the journal.
	undo            []byte // What they replaced, in the same form.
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

func (b *batch) rollBack() {
	var changes [][]byte
	for rest := b.undo; len(rest) > 0; _, _, rest = cutChange(rest) {
		changes = append(changes, rest)
	}
	b.table.mu.Lock()
	defer b.table.mu.Unlock()
	b.table.pending = b.table.counts
	clear(b.table.purgeHints)
	for _, change := range slices.Backward(changes) {
		s, data, _ := cutChange(change)
		b.table.entry(s).overwrite(data)
	}
}
