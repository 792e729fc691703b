package detector

import (
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Erase removes what was seen of a line up to a time, and the line itself if that is all of it. The same commit takes it
// out of the saved table and the journal.
func (d *Detector) Erase(number ident.Number, upTo ident.Millis) error {
	return d.write(func(tx *store.Tx, b *batch) {
		s, ok := b.table.find(number)
		if !ok {
			return
		}
		rows := append(b.table.overflowSlots(number), s)
		eraseCutSwaps(tx, number, upTo)
		b.erase(tx, s, upTo)
		d.journal.forget(tx, d.table, rows)
	})
}

func (b *batch) erase(tx *store.Tx, s slot, upTo ident.Millis) {
	b.table.mu.Lock()
	defer b.table.mu.Unlock()
	b.dropDoubts(tx, s, upTo.Add(maxClockAhead))
	l := b.load(tx, s)
	for _, sim := range b.rules.simsOf(l) {
		saveWaiting(tx, sim, len(readWaiting(tx, sim)), nil)
	}
	l = slices.DeleteFunc(l, func(s sighting) bool { return s.at <= upTo })
	b.saveProvisions(tx, s, b.rules.provisions[len(b.rules.provisions.upTo(upTo)):])
	b.rules.judge(l)
	b.save(tx, s, l, withCutSwaps(tx, b.table.entry(s), b.rules.changes(l, [len(kinds)]Change{})))
}

// simsOf returns every SIM in a line's sightings and provisioning, some more than once.
func (r *rules) simsOf(l line) (sims []ident.SIM) {
	for _, s := range l {
		sims = append(sims, s.sim)
	}
	for _, p := range r.provisions {
		sims = append(sims, p.SIM)
	}
	return sims
}

// forget removes the past of some rows from the file. It saves their pages, after which no replay needs their changes, and
// rewrites the segments that have any.
func (j *journal) forget(tx *store.Tx, t *table, rows []slot) {
	for _, s := range rows {
		t.savePage(tx, int(s/pageEntries), j.last)
	}
	for i, filter := range j.filters {
		if !slices.ContainsFunc(rows, filter.mayHave) {
			continue
		}
		number := j.dropped + 1 + uint64(i)
		segment := segments.Get(tx, number)
		if others := withoutRows(segment, rows); len(others) < len(segment) {
			segments.Put(tx, number, others)
		}
	}
}

func withoutRows(changes []byte, rows []slot) []byte {
	others := make([]byte, 0, len(changes))
	for len(changes) > 0 {
		s, _, rest := cutChange(changes)
		if !slices.Contains(rows, s) {
			others = append(others, changes[:len(changes)-len(rest)]...)
		}
		changes = rest
	}
	return others
}

// slotFilter is a Bloom filter of the slots that a journal segment changes. It spares an erasure the reading of the others.
type slotFilter []uint64

// newSlotFilter returns a filter that is a twelfth of its segment's size.
func newSlotFilter(segmentBytes int) slotFilter { return make(slotFilter, 1+segmentBytes/96) }

// bits returns a slot's word, and four bits in it.
func (f slotFilter) bits(s slot) (word *uint64, mask uint64) {
	hash := uint64(s+1) * 0x9e3779b97f4a7c15
	hash = (hash ^ hash>>32) * 0xd6e8feb86659fd93
	return &f[hash>>32*uint64(len(f))>>32], 1<<(hash>>8&63) | 1<<(hash>>14&63) | 1<<(hash>>20&63) | 1<<(hash>>26&63)
}

func (f slotFilter) add(s slot) {
	word, mask := f.bits(s)
	*word |= mask
}

func (f slotFilter) mayHave(s slot) bool {
	word, mask := f.bits(s)
	return *word&mask == mask
}
