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
	// replaced says where undo has the row that readers must be given, for each slot whose answers may have changed.
	replaced map[slot]uint32
}

func newDelta() *delta { return &delta{replaced: map[slot]uint32{}} }

func (d *delta) reset(firstNew slot, counts lineCounts) {
	clear(d.replaced)
	*d = delta{firstNew: firstNew, counts: counts, changes: d.changes[:0], undo: d.undo[:0], replaced: d.replaced}
}

// committedEntry returns a row as readers may see it. The caller holds mu.
func (t *table) committedEntry(s slot) entry {
	if s >= t.visible {
		return entry{}
	}
	for _, d := range [...]*delta{t.sealed, t.open} {
		if at, ok := d.replaced[s]; ok {
			return entry(d.undo[at+changeHeader:])
		}
	}
	return *t.entry(s)
}

// replace changes an entry or an overflow row. Readers see the old one until the commit. The caller holds mu.
func (t *table) replace(s slot, next *entry) {
	e, d := t.entry(s), t.open
	d.counts.replace(e, next)
	if s < d.firstNew {
		if _, kept := d.replaced[s]; !kept {
			d.replaced[s] = uint32(len(d.undo))
		}
		d.undo = appendEntry(d.undo, s, e)
		d.changes = appendEntry(d.changes, s, next)
	}
	*e = *next
}

// replaceStamps is replace for a change that no answer depends on. It usually journals only a few bytes.
func (t *table) replaceStamps(s slot, next *entry) {
	e, d := t.entry(s), t.open
	if [entrySize - stampsEnd]byte(e[stampsEnd:]) != [entrySize - stampsEnd]byte(next[stampsEnd:]) {
		t.replace(s, next)
		return
	}
	if s < d.firstNew {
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
