package detector

import "slices"

// delta is what one batch has changed in the table, from its first record until it is durable or undone.
type delta struct {
	// firstNew is the first slot that the batch has added. Such rows are in neither changes nor undo.
	firstNew slot
	// counts includes the batch.
	counts lineCounts

	changes []byte // For the journal.
	undo    []byte // What they replaced, in the same form.
	// replaced lists the rows whose answers may have changed, and chains links those of them whose slots end in the same bits.
	// A link is a place in replaced plus one, or 0. The two do the work of a map, which would cost the writer too much.
	replaced []replacedRow
	chains   [1 << 12]uint32
}

type replacedRow struct {
	slot slot
	// undoAt is where undo has the old row, and earlier is the next link of the chain.
	undoAt, earlier uint32
}

func (d *delta) reset(firstNew slot, counts lineCounts) {
	for _, row := range d.replaced {
		*d.chainOf(row.slot) = 0
	}
	d.firstNew, d.counts = firstNew, counts
	d.changes, d.undo, d.replaced = d.changes[:0], d.undo[:0], d.replaced[:0]
}

func (d *delta) chainOf(s slot) *uint32 { return &d.chains[int(s)%len(d.chains)] }

// keep saves a row that is about to be replaced.
func (d *delta) keep(s slot, old *entry) {
	chain := d.chainOf(s)
	d.replaced = append(d.replaced, replacedRow{s, uint32(len(d.undo)), *chain})
	*chain = uint32(len(d.replaced))
	d.undo = appendEntry(d.undo, s, old)
}

// original returns a row as it was before the batch first replaced it, or nil if it has not.
func (d *delta) original(s slot) (old *entry) {
	for link := *d.chainOf(s); link != 0; link = d.replaced[link-1].earlier {
		if row := d.replaced[link-1]; row.slot == s {
			old = (*entry)(d.undo[row.undoAt+changeHeader:])
		}
	}
	return old
}

// committedEntry returns a row as readers may see it. The caller holds mu.
func (t *table) committedEntry(s slot) entry {
	if s >= t.visible {
		return entry{}
	}
	for _, d := range [...]*delta{t.sealed, t.open} {
		if old := d.original(s); old != nil {
			return *old
		}
	}
	return *t.entry(s)
}

// replace changes an entry or an overflow row. Readers see the old one until the commit. The caller holds mu.
func (t *table) replace(s slot, next *entry) {
	e, d := t.entry(s), t.open
	d.counts.replace(e, next)
	if s < d.firstNew {
		d.keep(s, e)
		d.changes = appendEntry(d.changes, s, next)
	}
	*e = *next
}

// setFirst makes a sighting all that an empty entry has. The open batch must have added the row.
func (t *table) setFirst(e *entry, first sighting) {
	e[flagsAt] = 0
	encodeSighting(e[previous:], first)
	encodeSighting(e[newest:], first)
	clear(e[changesAt:])
	t.open.counts.known++
}

// setNewest gives an entry's newest sighting another time and marks. It costs the writer and the journal far less than replace.
// Readers see it at once, so it is only for a record that tells nothing new. At most that ends a doubt which the record disproves.
func (t *table) setNewest(s slot, e *entry, moved sighting) {
	if d := t.open; s < d.firstNew {
		d.undo = appendStamp(d.undo, s, e.sighting(newest))
		d.changes = appendStamp(d.changes, s, moved)
	}
	encodeSighting(e[newest:], moved)
}

// setRunEnd is like setNewest, for a run whose first few words the entry has already.
func (t *table) setRunEnd(s slot, e *entry, r *run, untouched int, both sighting) {
	if d := t.open; s < d.firstNew {
		last := r.length() - 1
		d.undo = appendEntry(d.undo, s, e)
		changes := appendEditsHeader(d.changes, s, last+1-untouched)
		for place := untouched; place < last; place++ {
			changes = appendEdit(changes, place, uint64(r[place]))
		}
		d.changes = appendEdit(changes, last, uint64(r[lastWord]))
	}
	e.setRun(r, both)
}

// setFirstOfKind gives an entry its run with one more word, which is the first to show an identifier of that kind.
// Readers see the old entry until the commit.
func (t *table) setFirstOfKind(s slot, e *entry, r *run, both sighting, kind Kind) {
	if d := t.open; s < d.firstNew {
		d.keep(s, e)
		identifiers := [...]uint64{Device: uint64(both.device), SIM: uint64(both.sim)}
		changes := appendEditsHeader(d.changes, s, 2)
		changes = appendEdit(changes, r.length()-1, uint64(r[lastWord]))
		d.changes = appendEdit(changes, firstDevice+int(kind), identifiers[kind])
	}
	e.setRun(r, both)
	e.setChange(kind, Change{At: r[lastWord].at(), Swapped: true})
}

// seal ends the open batch, which is then to be committed, and opens another. The one before must be durable.
func (t *table) seal() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sealed, t.open = t.open, t.sealed
	t.open.reset(t.used, t.sealed.counts)
}

// publish makes the sealed batch visible to readers.
func (t *table) publish() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts = t.sealed.counts
	t.visible = t.open.firstNew
	t.sealed.reset(t.visible, t.counts)
}

// rollBack undoes both batches. The rows that they added stay in the index, with only their keys.
func (t *table) rollBack() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.undo(t.open.undo)
	t.undo(t.sealed.undo)
	for s := t.visible; s < t.used; s++ {
		*t.entry(s) = blankEntry(t.entry(s).number())
	}
	t.visible = t.used
	t.open.reset(t.used, t.counts)
	t.sealed.reset(t.used, t.counts)
	clear(t.purgeHints)
}

func (t *table) undo(undo []byte) {
	var changes [][]byte
	for rest := undo; len(rest) > 0; _, _, rest = cutChange(rest) {
		changes = append(changes, rest)
	}
	for _, rest := range slices.Backward(changes) {
		s, c, _ := cutChange(rest)
		c.apply(t.entry(s))
	}
}
