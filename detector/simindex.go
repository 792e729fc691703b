package detector

import (
	"encoding/binary"
	"iter"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// simIndex finds the lines that have had a SIM. It is open-addressed: a cell is half of the SIM's hash, then a
// slot plus one. So it holds no IMSI, and a match must be checked against the line. Cells are never removed, since a
// stale one fails that check. The index is built anew at each start, and only the writer uses it.
type simIndex struct {
	cells []uint64
	used  int
}

// each yields the slots that may have a SIM.
func (x *simIndex) each(hash uint64) iter.Seq[slot] {
	return func(yield func(slot) bool) {
		if x.used == 0 {
			return
		}
		for i := homeCell(hash, x.cells); x.cells[i] != 0; i = nextCell(i, x.cells) {
			if x.cells[i]>>32 == hash && !yield(slot(x.cells[i])-1) {
				return
			}
		}
	}
}

// maxLinesPerSIM keeps an IMSI that a faulty probe reports for everyone from making the index slow.
const maxLinesPerSIM = 16

func (x *simIndex) add(hash uint64, s slot) {
	count := 0
	for known := range x.each(hash) {
		count++
		if known == s || count == maxLinesPerSIM {
			return
		}
	}
	if x.used >= len(x.cells)/4*3 {
		x.cells = grownIndex(x.cells, x.used)
	}
	insertCell(x.cells, hash<<32|uint64(s+1))
	x.used++
}

func (b *batch) hashSIM(sim ident.SIM) uint64 { return b.table.hash(ident.Number(sim)) }

func (b *batch) indexSIM(sim ident.SIM, s slot) {
	if sim != 0 {
		b.sims.add(b.hashSIM(sim), s)
	}
}

// buildSIMIndex indexes every SIM of every line.
func (b *batch) buildSIMIndex(tx *store.Tx) {
	b.sims = &simIndex{cells: grownIndex(nil, int(b.table.used))}
	var l, recent line
	for s := range b.table.used {
		e := b.table.entry(s)
		if !e.isLine() {
			continue
		}
		recent = b.table.appendRecent(recent[:0], e, false)
		l = readLongHistory(tx, l[:0], e).with(recent)
		for i, seen := range l {
			if i == 0 || seen.sim != l[i-1].sim {
				b.indexSIM(seen.sim, s)
			}
		}
	}
	for key, all := range provisioning.Prefixed(tx, nil) {
		for _, p := range all {
			b.indexSIM(p.SIM, slot(binary.BigEndian.Uint64(key)))
		}
	}
}
