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
	// Every record goes through blocks. A list of single pages would be too long to stay in the processor's cache.
	blocks []*[blockBytes]byte
	spare  []byte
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
		// Memory comes in slabs of a few percent of the table, for the sake of huge pages.
		if len(l.spare) == 0 {
			l.spare = make([]byte, (1+len(l.blocks)/16)*blockBytes)
			preferHugePages(l.spare)
		}
		l.blocks = append(l.blocks, (*[blockBytes]byte)(l.spare))
		l.spare = l.spare[blockBytes:]
	}
}
