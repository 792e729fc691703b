package detector

import "swapd/internal/storage/store"

// A page is the unit in which the table is saved. In memory it has one entry of padding, which keeps the next one aligned.
const (
	pageBytes   = 64 << 10
	pageEntries = (pageBytes - store.BlobOverhead - 8) / entrySize // Leaves room for a segment's number.

	blockPages = 16
	blockBytes = blockPages * pageBytes
)

// pageList is the table's memory. That holds no pointers, so the collector never scans it.
type pageList struct {
	// Every record goes through blocks. A list of single pages would be too long to stay in the processor's cache. They are
	// slices, since Go checks a pointer to an array for nil by reading the array's first byte, which is seldom in that cache.
	blocks [][]byte
	// spare is what is left of the latest slab, and nextSlab may be nil. Only the writer uses them.
	spare, nextSlab []byte
}

func (l *pageList) count() int { return len(l.blocks) * blockPages }

func (l *pageList) entry(s slot) *entry {
	const perBlock = blockBytes / entrySize
	place := uint(s) + uint(s/pageEntries) // Each page before it has its padding.
	at := place % perBlock * entrySize
	return (*entry)(l.blocks[place/perBlock][at : at+entrySize])
}

// page returns the entries of a page.
func (l *pageList) page(p int) []byte {
	return l.blocks[p/blockPages][p%blockPages*pageBytes:][:pageEntries*entrySize]
}

// growTo adds pages until there is slot s.
func (l *pageList) growTo(s slot) {
	for int(s/pageEntries) >= l.count() {
		if len(l.spare) == 0 {
			l.spare, l.nextSlab = l.nextSlab, nil
		}
		if len(l.spare) == 0 {
			l.spare = l.newSlab()
		}
		l.blocks = append(l.blocks, l.spare[:blockBytes])
		l.spare = l.spare[blockBytes:]
	}
}

// prepareSlab gets the next slab ready, once little is left of the latest.
func (l *pageList) prepareSlab() {
	if l.nextSlab == nil && len(l.spare) < l.slabBytes()/4 {
		l.nextSlab = l.newSlab()
		mapAhead(l.nextSlab)
	}
}

// slabBytes is how much memory is allocated at once. It is a few percent of the table, for the sake of huge pages.
func (l *pageList) slabBytes() int { return (1 + len(l.blocks)/16) * blockBytes }

func (l *pageList) newSlab() []byte {
	slab := make([]byte, l.slabBytes())
	preferHugePages(slab)
	return slab
}
