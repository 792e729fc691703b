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

	stored, line, reread line // Scratch space.
}

// recordsPerLock bounds how long a reader waits for the writer: some tens of microseconds.
const recordsPerLock = 256

func (b *batch) apply(tx *store.Tx, attaches []ident.Attach) {
	b.anyWaiting = b.sims != nil && waitingCounts.Count(tx, waitingSIMsKey, 0) > 0
	for some := range slices.Chunk(attaches, recordsPerLock) {
		b.table.reserve(len(some))
		guesses := b.table.prefetch(some)
		b.table.mu.Lock()
		for i := range some {
			b.applyOne(tx, &some[i], guesses[i])
		}
		b.table.mu.Unlock()
	}
}

func (b *batch) applyOne(tx *store.Tx, a *ident.Attach, guess slot) {
	switch {
	case a.Number != 0:
		if s, repeat := b.applyToLine(tx, a, guess); !repeat && b.sims != nil && a.SIM != 0 && !a.Origin.IsHint() {
			b.learn(tx, a.SIM, s)
		}
	case b.sims != nil && b.join(tx, *a), a.Origin.IsHint():
	default:
		b.wait(tx, *a)
	}
}

// applyToLine applies an attach that has a number. It returns the line's slot, and whether the attach told nothing new.
func (b *batch) applyToLine(tx *store.Tx, a *ident.Attach, guess slot) (s slot, repeat bool) {
	if a.Origin == ident.Ongoing || a.Origin == ident.Ended {
		// These are most of a RADIUS feed, and nearly all are about the phone and SIM that the line was last seen with.
		s, known := b.table.find(a.Number)
		if known && !b.table.entry(s).sighting(newest).covers(a) {
			b.applyRules(tx, s, a)
			if b.sims != nil && a.Origin == ident.Ongoing {
				b.indexSIM(a.SIM, s)
			}
		}
		return s, true
	}
	s = b.table.findOrAdd(a.Number, guess)
	ordinary := a.Origin != ident.Baseline && a.Origin != ident.Rejected && a.Unreadable == 0
	ordinary = ordinary && a.Event == 0 && !b.table.entry(s).has(doubtFlags|justProvisionedFlag)
	if ordinary && b.applyRepeat(s, a) {
		return s, true
	}
	if !ordinary || !b.applyFirst(s, a) {
		b.applyRules(tx, s, a)
	}
	return s, false
}

// covers reports whether the sighting has every identifier that the attach has.
func (s sighting) covers(a *ident.Attach) bool {
	return (a.Device == 0 || a.Device == s.device) && (a.SIM == 0 || a.SIM == s.sim)
}

// applyRepeat is a fast path for applyRules. It handles the usual record, which shows the same phone and SIM as
// the line's last two sightings, and so only moves the last one's time. It reports whether it applied.
func (b *batch) applyRepeat(s slot, a *ident.Attach) bool {
	e := b.table.entry(s)
	before := e.sighting(previous)
	last := e.sighting(newest)
	if a.Device != last.device || a.SIM != last.sim || a.Device != before.device || a.SIM != before.sim ||
		a.Time < before.at || last.marks&historyCut != 0 {
		return false
	}
	if a.Time <= last.at {
		return true
	}
	moved := sighting{at: a.Time, device: a.Device, sim: a.SIM}
	if a.SIM != 0 && b.rules.within(last.at, a.Time) && (last.marks&continuous != 0 || last.at == before.at) {
		moved.marks = continuous
	}
	b.undo = appendStamp(b.undo, s, e)
	encodeSighting(e[newest:], moved)
	b.changes = appendStamp(b.changes, s, e)
	return true
}

// applyFirst is a fast path for applyRules. It handles a line's first record, if that has both identifiers. It
// reports whether it applied.
func (b *batch) applyFirst(s slot, a *ident.Attach) bool {
	if !b.table.entry(s).empty() || a.Device == 0 || a.SIM == 0 {
		return false
	}
	swap := Change{At: a.Time, Swapped: true}
	next := newEntry(a.Number, line{sightingOf(a)}, [...]Change{swap, swap})
	b.swaps = append(b.swaps, Swap{a.Number, Device, a.Time}, Swap{a.Number, SIM, a.Time})
	b.replace(s, &next)
	return true
}

// applyRules handles any attach: it raises the doubts that the attach calls for, adds it to its line unless it is
// only a hint, and drops the doubts that are settled.
func (b *batch) applyRules(tx *store.Tx, s slot, a *ident.Attach) {
	l := b.load(tx, s)
	if a.Event != 0 && !a.Origin.IsHint() {
		b.addProvision(tx, s, l, provisionOf(a))
		return
	}
	had := readDoubts(tx, b.table.entry(s))
	seen := sightingOf(a)
	// A session in progress on a phone or SIM that the line never had is a swap whose own record was lost.
	if a.Origin == ident.Ongoing && l.neverHad(seen) == 0 {
		return
	}
	open := slices.Clone(had)
	for _, doubt := range b.rules.raised(l, a, b.config) {
		open = withDoubt(open, doubt)
	}
	switch {
	case a.Origin == ident.Baseline:
		seen = l.asBaseline(seen, b.imports.isFirst(a.Arrived, s, l))
		open = b.rules.doubtLeftOut(open, l, a, seen)
	case b.config.isBackdated(a, l) && b.rules.unexplained(l, seen) != 0:
		seen.marks |= suspectClock
	}
	if a.Origin != ident.Rejected && a.Origin != ident.Ended {
		before := b.table.entry(s).changes()
		l = b.addSighting(tx, s, l, seen)
		after := b.table.entry(s).changes()
		open = slices.DeleteFunc(open, func(d Doubt) bool {
			return d.isAbout(a) || after[d.Kind] != before[d.Kind] && d.provedBy(seen, after[d.Kind])
		})
	}
	open = slices.DeleteFunc(open, func(d Doubt) bool { return b.rules.settles(l, d) })
	b.saveDoubts(tx, s, a.Number, had, open)
}

// addSighting inserts a sighting into the line that was loaded, works out its latest changes again, and saves it.
func (b *batch) addSighting(tx *store.Tx, s slot, l line, seen sighting) line {
	l, added := l.add(seen)
	if !added {
		return l
	}
	l = b.rules.prune(l)
	changes := b.announce(s, l)
	l = b.rules.limit(l)
	b.save(tx, s, l, changes)
	return l
}

// announce works out a line's latest changes, and notes those that have moved later as swaps.
func (b *batch) announce(s slot, l line) [len(kinds)]Change {
	e := b.table.entry(s)
	before := e.changes()
	changes := b.rules.changes(l, before)
	for kind, change := range changes {
		if change.Swapped && (change.At > before[kind].At || !before[kind].Swapped) {
			b.swaps = append(b.swaps, Swap{e.number(), Kind(kind), change.At})
		}
	}
	return changes
}

// load returns a line's history, to be changed and passed to save.
func (b *batch) load(tx *store.Tx, s slot) line {
	e := b.table.entry(s)
	b.rules.provisions = readProvisions(tx, s, e)
	b.stored = readLongHistory(tx, b.stored[:0], e)
	b.line = append(b.line[:0], b.stored...).withEntry(e)
	if e.isLong() {
		b.line = b.rules.prune(b.line)
	}
	b.line = slices.Grow(b.line, 1)
	return b.line
}

// save replaces the line that was loaded last. A line without sightings is removed.
func (b *batch) save(tx *store.Tx, s slot, l line, changes [len(kinds)]Change) {
	e := b.table.entry(s)
	number := e.number()
	next := newEntry(number, l, changes)
	next[flagsAt] |= byte(b.rules.provisioningFlags(l))
	next = next.withDoubted(number, e.doubted())
	if next.isLong() {
		// A phone and a watch that take turns change only the two sightings in the entry. That needs no put,
		// as long as the stored history and the entry still merge to the same line.
		b.reread = append(b.reread[:0], b.stored...).withEntry(&next)
		if !e.isLong() || !slices.Equal(b.rules.prune(b.reread), l) {
			writeLongHistory(tx, number, l)
		}
	} else if e.isLong() {
		longHistories.Delete(tx, number.Key())
	}
	if next != *e {
		b.replace(s, &next)
	}
}

func (b *batch) replace(s slot, next *entry) {
	e := b.table.entry(s)
	b.table.keepCommitted(s)
	b.table.pending.replace(e, next)
	b.undo = appendEntry(b.undo, s, e)
	*e = *next
	b.changes = appendEntry(b.changes, s, e)
}

func (b *batch) rollBack() {
	var changes [][]byte
	for rest := b.undo; len(rest) > 0; _, _, rest = cutChange(rest) {
		changes = append(changes, rest)
	}
	b.table.mu.Lock()
	defer b.table.mu.Unlock()
	b.table.pending = b.table.counts
	for _, change := range slices.Backward(changes) {
		s, data, _ := cutChange(change)
		b.table.entry(s).overwrite(data)
	}
}
