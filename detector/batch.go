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
	b.undo, b.swaps, b.changes, b.foldPages = b.undo[:0], b.swaps[:0], b.changes[:0], 0
	err := d.db.Update(func(tx *store.Tx) error {
		change(tx, b)
		d.journal.append(tx, d.table, b.changes, b.foldPages)
		return nil
	})
	if err != nil {
		b.rollBack()
	}
	d.table.reveal()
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

// batch is the changes to the table that are on their way to disk.
type batch struct {
	table *table
	rules rules

	changes   []byte // For the journal.
	undo      []byte // What they replaced, in the same form.
	swaps     []Swap
	foldPages int // How many pages to save beyond those that the journal would.

	stored, line, reread line // Scratch space.
}

// recordsPerLock bounds how long a reader waits for the writer: some tens of microseconds.
const recordsPerLock = 256

func (b *batch) apply(tx *store.Tx, attaches []ident.Attach) {
	for some := range slices.Chunk(attaches, recordsPerLock) {
		b.table.reserve(len(some))
		guesses := b.table.guess(some)
		b.table.mu.Lock()
		for i := range some {
			if s := b.table.claim(some[i].Number, guesses[i]); !b.repeat(s, &some[i]) && !b.first(s, &some[i]) {
				b.rejudge(tx, s, some[i])
			}
		}
		b.table.mu.Unlock()
	}
}

// repeat handles the usual record, which shows what the line's last two sightings showed, and reports
// whether it was one. It is a shortcut for rejudge.
func (b *batch) repeat(s slot, a *ident.Attach) bool {
	e := b.table.entry(s)
	before, last := e.sighting(previous), e.sighting(newest)
	if a.Device != last.device || a.SIM != last.sim || a.Device != before.device || a.SIM != before.sim ||
		a.Time < before.at || a.Origin == ident.Baseline || last.marks&floor != 0 {
		return false
	}
	if a.Time <= last.at {
		return true
	}
	moved := sighting{at: a.Time, device: a.Device, sim: a.SIM}
	if a.SIM != 0 && b.rules.within(last.at, a.Time) && (last.marks&steady != 0 || last.at == before.at) {
		moved.marks = steady
	}
	b.undo = appendStamp(b.undo, s, e)
	encodeSighting(e[newest:], moved)
	b.changes = appendStamp(b.changes, s, e)
	return true
}

// first handles a line's first record, if it is no baseline and shows both identifiers, and reports
// whether it did. It too is a shortcut for rejudge.
func (b *batch) first(s slot, a *ident.Attach) bool {
	if !b.table.entry(s).empty() || a.Origin == ident.Baseline || a.Device == 0 || a.SIM == 0 {
		return false
	}
	swap := Change{At: a.Time, Swapped: true}
	next := newEntry(a.Number, line{{at: a.Time, device: a.Device, sim: a.SIM}}, [...]Change{swap, swap})
	b.swaps = append(b.swaps, Swap{a.Number, Device, a.Time}, Swap{a.Number, SIM, a.Time})
	b.replace(s, &next)
	return true
}

func (b *batch) rejudge(tx *store.Tx, s slot, a ident.Attach) {
	l, added := b.load(tx, s).add(a)
	if !added {
		return
	}
	before := b.table.entry(s).changes()
	l = b.rules.prune(l)
	changes := b.rules.changes(l, before)
	for kind, change := range changes {
		if change.Swapped && (change.At > before[kind].At || !before[kind].Swapped) {
			b.swaps = append(b.swaps, Swap{a.Number, Kind(kind), change.At})
		}
	}
	b.save(tx, s, b.rules.bound(l), changes)
}

// load returns a line for changing and then saving.
func (b *batch) load(tx *store.Tx, s slot) line {
	e := b.table.entry(s)
	b.stored = readOlder(tx, b.stored[:0], e)
	b.line = append(b.line[:0], b.stored...).with(e)
	if e.hasOlder() {
		b.line = b.rules.prune(b.line)
	}
	b.line = slices.Grow(b.line, 1)
	return b.line
}

// save replaces the line that was loaded last. A line without sightings is removed.
func (b *batch) save(tx *store.Tx, s slot, l line, changes [len(kinds)]Change) {
	e := b.table.entry(s)
	number := e.number()
	var next entry
	if len(l) > 0 {
		next = newEntry(number, l, changes)
	}
	if next.hasOlder() {
		// A phone and a watch that take turns move only the entry, and cost no put.
		b.reread = append(b.reread[:0], b.stored...).with(&next)
		if !e.hasOlder() || !slices.Equal(b.rules.prune(b.reread), l) {
			writeOlder(tx, number, l)
		}
	} else if e.hasOlder() {
		older.Delete(tx, number.Key())
	}
	if next != *e {
		b.replace(s, &next)
	}
}

func (b *batch) replace(s slot, next *entry) {
	e := b.table.entry(s)
	b.table.hide(s)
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
	for _, change := range slices.Backward(changes) {
		s, data, _ := cutChange(change)
		b.table.entry(s).overwrite(data)
	}
}
