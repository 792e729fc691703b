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
	// replaced lists the rows whose answers may have changed, and isReplaced has a bit for each slot that is among them. The
	// two do the work of a map, which would cost the writer too much.
	replaced   []replacedRow
	isReplaced []uint64
	// chains links the rows of replaced whose slots end in the same bits. A link is a place in replaced plus one, or 0.
	chains [1 << 12]uint32
}

type replacedRow struct {
	slot slot
	// undoAt is where undo has the old row, and earlier is the next link of the chain.
	undoAt, earlier uint32
}

func (d *delta) reset(firstNew slot, counts lineCounts) {
	for _, row := range d.replaced {
		d.isReplaced[row.slot/64] = 0
	}
	if missing := int(firstNew/64) + 1 - len(d.isReplaced); missing > 0 {
		d.isReplaced = append(d.isReplaced, make([]uint64, missing)...)
	}
	*d = delta{firstNew: firstNew, counts: counts, changes: d.changes[:0], undo: d.undo[:0], replaced: d.replaced[:0], isReplaced: d.isReplaced}
}

func (d *delta) chainOf(s slot) *uint32 { return &d.chains[int(s)%len(d.chains)] }

func (d *delta) hasReplaced(s slot) bool {
	return s < d.firstNew && d.isReplaced[s/64]&(1<<(s%64)) != 0
}

// keep saves a row that is about to be replaced.
func (d *delta) keep(s slot, old *entry) {
	if !d.hasReplaced(s) {
		d.isReplaced[s/64] |= 1 << (s % 64)
		chain := d.chainOf(s)
		d.replaced = append(d.replaced, replacedRow{s, uint32(len(d.undo)), *chain})
		*chain = uint32(len(d.replaced))
	}
	d.undo = appendEntry(d.undo, s, old)
}

// original returns a row as it was before the batch first replaced it, or nil if it has not.
func (d *delta) original(s slot) *entry {
	if !d.hasReplaced(s) {
		return nil
	}
	row := d.replaced[*d.chainOf(s)-1]
	for row.slot != s {
		row = d.replaced[row.earlier-1]
	}
	return (*entry)(d.undo[row.undoAt+changeHeader:])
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

// replaceStamps is replace for a change that no answer depends on. It usually journals only a few bytes.
func (t *table) replaceStamps(s slot, e, next *entry) {
	if !e.endsLike(next) {
		t.replace(s, next)
		return
	}
	if d := t.open; s < d.firstNew {
		from := e.firstDifference(next)
		d.undo = appendStamps(d.undo, s, e, from)
		d.changes = appendStamps(d.changes, s, next, from)
	}
	*e = *next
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
	for _, change := range slices.Backward(changes) {
		s, data, _ := cutChange(change)
		t.entry(s).overwrite(data)
	}
}
