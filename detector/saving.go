package detector

import (
	"cmp"
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// load returns a line's history, to be changed and passed to save.
func (b *batch) load(tx *store.Tx, s slot) line {
	e := b.table.entry(s)
	b.rules.provisions = readProvisions(tx, s, e)
	b.rules.bookmark = &b.bookmarks[int(s)%len(b.bookmarks)]
	b.stored = readLongHistory(tx, b.stored[:0], e)
	b.recent = b.table.appendRecent(b.recent[:0], e, false)
	b.line = append(b.line[:0], b.stored...).with(b.recent)
	if e.isLong() {
		b.line = b.rules.prune(b.line)
	}
	b.loaded += len(b.line)
	b.line = slices.Grow(b.line, 1)
	return b.line
}

// save replaces the line that was loaded last. A line without sightings is removed.
//
// Its newest sightings go in its entry. The others go in bbolt if this change moves a swap's date, unless the line looks like
// one with a watch. Otherwise they go in overflow rows, as far as those hold them. So a record that tells nothing new costs
// no put, and old history costs no memory.
func (b *batch) save(tx *store.Tx, s slot, l line, changes [len(kinds)]Change) {
	e := b.table.entry(s)
	number := e.number()
	inEntry := l[max(0, len(l)-2):]
	if last := l.lastRun(b.rules.provisions.latestAt()); len(last) > 2 {
		inEntry = last
	}
	next := newEntry(number, inEntry, changes)
	next[flagsAt] |= byte(b.rules.provisioningFlags(l))
	next = next.withDoubted(number, e.doubted())

	b.overflow = b.overflow[:0]
	switch {
	case len(inEntry) == len(l):
		if e.isLong() {
			longHistories.Delete(tx, number.Key())
		}
	case (changes == e.changes() || !e.isLong() && b.rules.mayTakeTurns(l)) && b.planOverflow(l, len(inEntry)):
		next[flagsAt] |= byte(e.flags() & longFlag)
	default:
		writeLongHistory(tx, number, l)
		next[flagsAt] |= byte(longFlag)
	}
	if len(b.overflow) > 0 {
		next[flagsAt] |= byte(overflowFlag)
	}
	if len(l) == 0 {
		b.dropOverflow(number)
	} else if e.has(overflowFlag) || next.has(overflowFlag) {
		b.saveOverflow(number, b.overflow)
	}
	if next != *e {
		b.table.replace(s, &next)
	}
	if len(l) > 0 {
		b.table.purgeHints.lower(s, l[0].at)
	}
}

// planOverflow encodes the sightings that neither the entry nor the stored history has. It reports whether they fit in
// overflow rows, and whether the three then merge to the same line. The stored history may have sightings that the line has
// dropped, which does no harm as long as pruning drops them again.
func (b *batch) planOverflow(l line, inEntry int) bool {
	older := len(l) - inEntry
	b.recent = b.recent[:0]
	stored := b.stored
	for _, s := range l[:older] {
		for len(stored) > 0 && inTimeOrder(stored[0], s) < 0 {
			stored = stored[1:]
		}
		if len(stored) == 0 || stored[0] != s {
			b.recent = append(b.recent, s)
		}
	}
	b.overflow = encodeOverflow(b.overflow, b.recent)
	works := len(b.overflow) <= maxOverflow
	if works && len(b.stored) > 0 {
		b.reread = append(b.reread[:0], b.stored...).with(b.recent).with(l[older:])
		works = slices.Equal(b.reread, l) || slices.Equal(b.rules.prune(b.reread), l)
	}
	if !works {
		b.overflow = b.overflow[:0]
	}
	return works
}

// mayTakeTurns reports whether a line has several SIMs, and a history no longer than the overlap. That is far more often a
// watch, for which the line will need overflow rows anyway, than a swap.
func (r *rules) mayTakeTurns(l line) bool {
	var sim ident.SIM
	for _, s := range l {
		if sim = cmp.Or(sim, s.sim); s.sim != 0 && s.sim != sim {
			return r.within(l[0].at, l[len(l)-1].at)
		}
	}
	return false
}
