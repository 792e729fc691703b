package detector

import "swapd/internal/storage/store"

// On disk, the table is a copy of each page, saved at some time, and a journal of the changes since then.
//
// Each batch appends its changes to the journal. In the same transaction it does a part of a checkpoint: for each
// byte that it appends, it saves checkpointRatio bytes of the pages that have been dirty for longest, and it
// deletes the journal segments that no page needs any more. So the journal stays within 1/checkpointRatio of the
// table's size, with no pause and no background work. A page to which a batch adds many rows is saved at once instead.
const (
	// pages holds, for each page, the number of the last journal segment that it includes (8 bytes), then the
	// page.
	pages = store.BlobBucket("lines-pages")
	// segments holds the journal, by rising number.
	segments = store.BlobBucket("lines-journal")

	checkpointRatio = 2
	// segmentOverhead is added to each segment's length, for bbolt's own bookkeeping.
	segmentOverhead = 128
)

// journal tracks which segments are on disk, and which pages are newer in memory than on disk.
type journal struct {
	// The segments on disk are those after dropped, up to and including last.
	dropped, last uint64
	dirty         []dirtyPage
	isDirty       []bool       // By page.
	credit        int          // Bytes of pages that are due for saving.
	filters       []slotFilter // By segment on disk.
}

type dirtyPage struct {
	page int
	// since is the first segment with a change that the saved page lacks. It rises along journal.dirty.
	since uint64
}

func (j *journal) markDirty(s slot, segment uint64) {
	p := int(s / pageEntries)
	for p >= len(j.isDirty) {
		j.isDirty = append(j.isDirty, false)
	}
	if !j.isDirty[p] {
		j.isDirty[p] = true
		j.dirty = append(j.dirty, dirtyPage{p, segment})
	}
}

// savePage stores a page as it is now, which includes the journal up to a segment.
func (t *table) savePage(tx *store.Tx, page int, upTo uint64) {
	pages.Put(tx, uint64(page), le.AppendUint64(nil, upTo), t.pages.page(page))
}

// splitNewRows returns the open batch's changes along with the rows that it has added, except for those in crowded pages. A
// page is crowded if saving it writes less than its new rows would, in the journal and in their share of the checkpoint.
func (t *table) splitNewRows() (changes []byte, crowded []int) {
	changes = t.open.changes
	for from := t.open.firstNew; from < t.used; {
		page := from / pageEntries
		end := min((page+1)*pageEntries, t.used)
		if int(end-from)*(1+checkpointRatio) >= pageEntries {
			crowded = append(crowded, int(page))
			from = end
		}
		for ; from < end; from++ {
			if e := t.entry(from); *e != blankEntry(e.number()) {
				changes = appendEntry(changes, from, e)
			}
		}
	}
	return changes, crowded
}

// append writes the open batch's changes, and saves the pages that are due plus extraPages more. If tx fails, some pages
// may stay marked as dirty, which is harmless.
func (j *journal) append(tx *store.Tx, t *table, extraPages int) {
	changes, crowded := t.splitNewRows()
	last, credit := j.last, j.credit+extraPages*pageBytes
	var added [][]byte
	filters := j.filters
	for len(changes) > 0 {
		last++
		// A segment is no larger than a page, so that it fits the free space that a rewritten page leaves.
		rest := changes
		filter := newSlotFilter(min(len(changes), pageBytes))
		for len(rest) > 0 && len(changes)-len(rest) <= (pageEntries-1)*entrySize-changeHeader {
			var s slot
			s, _, rest = cutChange(rest)
			j.markDirty(s, j.last+1)
			filter.add(s)
		}
		segment := changes[:len(changes)-len(rest)]
		added = append(added, segment)
		filters = append(filters, filter)
		credit += checkpointRatio * (len(segment) + segmentOverhead)
		changes = rest
	}

	for _, page := range crowded {
		t.savePage(tx, page, last)
	}
	saved := min(credit/pageBytes, len(j.dirty))
	for _, u := range j.dirty[:saved] {
		t.savePage(tx, u.page, last)
	}
	first := last
	if saved < len(j.dirty) {
		first = min(first, j.dirty[saved].since-1)
	}
	for segment := j.dropped + 1; segment <= min(first, j.last); segment++ {
		segments.Delete(tx, segment)
	}
	for segment := max(first, j.last) + 1; segment <= last; segment++ {
		segments.Put(tx, segment, added[segment-j.last-1])
	}

	tx.OnCommit(func() {
		for _, u := range j.dirty[:saved] {
			j.isDirty[u.page] = false
		}
		clear(filters[:first-j.dropped])
		j.filters = filters[first-j.dropped:]
		j.dropped = first
		j.last = last
		j.dirty = j.dirty[saved:]
		j.credit = credit % pageBytes
	})
}
