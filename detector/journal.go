package detector

import (
	"swapd/internal/storage/store"
)

// The table is on disk as its pages, each as of some batch, and a journal of the changes since. A batch
// costs one sequential write to the journal, and pays for folding: in the same transaction it saves
// foldRatio bytes of the pages that have been unsaved for longest, and drops the journal that no page
// needs any more. So the journal stays within 1/foldRatio of the table, with no pause and no idle work.
const (
	// pages holds the number of the last journal part that a page includes (8 bytes), then the page.
	pages = store.Shelf("lines-pages")
	// parts holds changes, by rising number.
	parts = store.Shelf("lines-journal")

	foldRatio = 2
	// partCost is counted for each part on top of its length, for the file's own bookkeeping.
	partCost = 128
)

// A change in the journal is a slot (4 bytes), a length (1) and that many bytes: a whole entry, or the
// stamp of its newest sighting. They are bytes and not attaches, so a replay needs no rules or settings.
const changeHeader = 5

func appendStamp(changes []byte, s slot, e *entry) []byte {
	return append(append(le.AppendUint32(changes, uint32(s)), stampSize), e[newest:newest+stampSize]...)
}

func appendEntry(changes []byte, s slot, e *entry) []byte {
	return append(append(le.AppendUint32(changes, uint32(s)), entrySize), e[:]...)
}

func cutChange(changes []byte) (s slot, data, rest []byte) {
	end := changeHeader + int(changes[4])
	return slot(le.Uint32(changes)), changes[changeHeader:end], changes[end:]
}

func (e *entry) overwrite(data []byte) {
	if len(data) == stampSize {
		*(*[stampSize]byte)(e[newest:]) = [stampSize]byte(data)
	} else {
		*e = entry(data)
	}
}

// journal is the writer's account of what is on disk.
type journal struct {
	first, last uint64 // The parts on disk are those after first, up to last.
	unsaved     []unsavedPage
	isUnsaved   []bool // By page.
	credit      int    // Bytes of pages that are due for saving.
}

type unsavedPage struct {
	page  int
	since uint64 // It lacks no part before this one. Rises along journal.unsaved.
}

func (j *journal) touch(s slot, part uint64) {
	p := int(s / pageEntries)
	for p >= len(j.isUnsaved) {
		j.isUnsaved = append(j.isUnsaved, false)
	}
	if !j.isUnsaved[p] {
		j.isUnsaved[p] = true
		j.unsaved = append(j.unsaved, unsavedPage{p, part})
	}
}

// append writes a batch's changes and does its share of folding, and extraPages more. If tx fails, the
// only trace is pages that count as unsaved without need.
func (j *journal) append(tx *store.Tx, t *table, changes []byte, extraPages int) {
	last, credit := j.last, j.credit+extraPages*pageBytes
	var added [][]byte
	for len(changes) > 0 {
		last++
		// Parts no larger than pages fit the holes that pages leave in the file.
		rest := changes
		for len(rest) > 0 && len(changes)-len(rest) <= (pageEntries-1)*entrySize-changeHeader {
			var s slot
			s, _, rest = cutChange(rest)
			j.touch(s, j.last+1)
		}
		part := changes[:len(changes)-len(rest)]
		added = append(added, part)
		credit += foldRatio * (len(part) + partCost)
		changes = rest
	}

	saved := min(credit/pageBytes, len(j.unsaved))
	for _, u := range j.unsaved[:saved] {
		pages.Put(tx, uint64(u.page), le.AppendUint64(nil, last), t.pages[u.page].entries())
	}
	first := last
	if saved < len(j.unsaved) {
		first = min(first, j.unsaved[saved].since-1)
	}
	for part := j.first + 1; part <= min(first, j.last); part++ {
		parts.Delete(tx, part)
	}
	for part := max(first, j.last) + 1; part <= last; part++ {
		parts.Put(tx, part, added[part-j.last-1])
	}

	tx.OnCommit(func() {
		for _, u := range j.unsaved[:saved] {
			j.isUnsaved[u.page] = false
		}
		j.first, j.last, j.unsaved, j.credit = first, last, j.unsaved[saved:], credit%pageBytes
	})
}
