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
	// replaced lists the rows whose answers may have changed, in chains by slot, each from the latest change back. It is
	// no map because the writer adds to it for every swap, and readers seldom find anything in it.
	replaced []replacedRow
	chains   [1 << 12]chain
}

// chain is where a list of replaced rows starts. It repeats the first one's slot, which spares the writer a cache miss.
type chain struct {
	first uint32 // A place in replaced plus one, or 0.
	slot  slot
}

type replacedRow struct {
	slot slot
	// undoAt is where undo has the old row, and earlier is the next link of the chain.
	undoAt, earlier uint32
}

func (d *delta) reset(firstNew slot, counts lineCounts) {
	*d = delta{firstNew: firstNew, counts: counts, changes: d.changes[:0], undo: d.undo[:0], replaced: d.replaced[:0]}
}

func (d *delta) chainOf(s slot) *chain { return &d.chains[int(s)%len(d.chains)] }

// keep saves a row that is about to be replaced.
func (d *delta) keep(s slot, old *entry) {
	c := d.chainOf(s)
	if c.first == 0 || c.slot != s { // Or a line that keeps changing would make its chain long.
		d.replaced = append(d.replaced, replacedRow{s, uint32(len(d.undo)), c.first})
		*c = chain{uint32(len(d.replaced)), s}
	}
	d.undo = appendEntry(d.undo, s, old)
}

// original returns a row as it was before the batch first replaced it, or nil if it has not.
func (d *delta) original(s slot) (old *entry) {
	for link := d.chainOf(s).first; link != 0; link = d.replaced[link-1].earlier {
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
