package detector

import (
	"encoding/binary"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// entry is a line's row in the table: one cache line, the same in memory and in the file. All fields
// are little-endian.
//
//	 0  number (7 bytes), flags (1)
//	 8  its previous sighting (20), which equals the newest if there is only one
//	28  its newest sighting (20)
//	48  latest device change (8), latest SIM change (8): the time, shifted left by one bit for "swapped"
//
// A sighting is its marks (1), time (6), device (6) and SIM (7). run.go and overflow.go have two other forms of row.
type entry [entrySize]byte

const (
	entrySize    = 64
	sightingSize = 20
	stampSize    = 7 // The marks and time at the start of a sighting: all that a repeat changes.
	deviceAt     = stampSize
	simAt        = deviceAt + 6

	flagsAt   = 7
	previous  = 8
	newest    = previous + sightingSize
	stampsEnd = newest + stampSize
	changesAt = newest + sightingSize

	sixBytes   = 1<<48 - 1
	sevenBytes = 1<<56 - 1
)

// entryFlags say which form an entry has, and what there is of its line elsewhere.
type entryFlags uint8

const (
	longFlag entryFlags = 1 << iota
	deviceDoubtFlag
	simDoubtFlag
	provisionedFlag
	terminatedFlag
	// justProvisionedFlag says that the entry's two sightings are not both newer than the line's provisioning. The
	// fast paths do not apply until they are.
	justProvisionedFlag
	runFlag
	overflowFlag

	doubtFlags = deviceDoubtFlag | simDoubtFlag
	// answerFlags are those that change what queries are told.
	answerFlags = doubtFlags | terminatedFlag
)

func (e *entry) flags() entryFlags         { return entryFlags(e[flagsAt]) }
func (e *entry) has(flags entryFlags) bool { return e.flags()&flags != 0 }

var le = binary.LittleEndian

func (e *entry) number() ident.Number { return ident.Number(le.Uint64(e[:]) & sevenBytes) }
func (e *entry) isLong() bool         { return e.has(longFlag) }

// isWhole reports whether the entry has all of its line's sightings.
func (e *entry) isWhole() bool { return !e.has(longFlag | overflowFlag) }

// doubted returns the identifiers that the line has open doubts about.
func (e *entry) doubted() ident.Identifiers { return ident.Identifiers(e.flags() & doubtFlags >> 1) }

// withDoubted returns a copy of the entry with other doubts. One with neither sightings nor doubts is blank.
func (e *entry) withDoubted(number ident.Number, doubted ident.Identifiers) entry {
	if e.empty() && doubted == 0 {
		return entry{}
	}
	next := *e
	le.PutUint64(next[:], uint64(number))
	next[flagsAt] = byte(e.flags()&^doubtFlags) | byte(doubted)<<1
	return next
}

// empty reports whether the entry has no sighting and no provisioning. It may still have a number, and doubts.
func (e *entry) empty() bool { return !e.hasSighting() && !e.has(provisionedFlag) }

func (e *entry) hasSighting() bool { return e.sighting(newest).at != 0 }

func (e *entry) sighting(at int) sighting { return decodeSighting(e[at:]) }

// appendSightings appends the entry's own sightings, oldest first.
func (e *entry) appendSightings(l line) line {
	before, last := e.sighting(previous), e.sighting(newest)
	switch {
	case e.has(runFlag):
		return e.appendRun(l)
	case last.at == 0:
		return l
	case inTimeOrder(before, last) == 0:
		return append(l, last)
	}
	return append(l, before, last)
}

// nextToLast returns the sighting before the newest, or the newest if the entry has no other.
func (e *entry) nextToLast() sighting {
	var room [maxRun]sighting
	if l := e.appendSightings(room[:0]); len(l) > 0 {
		return l[max(0, len(l)-2)]
	}
	return sighting{}
}

func (e *entry) change(kind Kind) Change {
	word := le.Uint64(e[changesAt+8*int(kind):])
	return Change{At: ident.Millis(word >> 1), Swapped: word&1 == 1}
}

func (e *entry) changes() [len(kinds)]Change { return [...]Change{e.change(Device), e.change(SIM)} }

// blankEntry returns a row that has only its key.
func blankEntry(key ident.Number) (e entry) {
	le.PutUint64(e[:], uint64(key))
	return e
}

// newEntry returns an entry with up to two sightings, or with a run.
func newEntry(number ident.Number, l line, changes [len(kinds)]Change) (e entry) {
	le.PutUint64(e[:], uint64(number))
	if len(l) > 2 {
		e.setSightings(l)
	} else if len(l) > 0 {
		encodeSighting(e[previous:], l[max(0, len(l)-2)])
		encodeSighting(e[newest:], l[len(l)-1])
	}
	for kind, change := range changes {
		e.setChange(Kind(kind), change)
	}
	return e
}

func (e *entry) setChange(kind Kind, change Change) {
	word := uint64(change.At) << 1
	if change.Swapped {
		word |= 1
	}
	le.PutUint64(e[changesAt+8*int(kind):], word)
}

func decodeSighting(b []byte) sighting {
	return sighting{
		marks:  marks(b[0]),
		at:     ident.Millis(le.Uint64(b[1:]) & sixBytes),
		device: ident.Device(le.Uint64(b[7:]) & sixBytes),
		sim:    ident.SIM(le.Uint64(b[12:]) >> 8),
	}
}

func (s sighting) stamp() uint64 { return uint64(s.marks) | uint64(s.at)<<8 }

func encodeSighting(b []byte, s sighting) {
	le.PutUint64(b, s.stamp())
	le.PutUint64(b[7:], uint64(s.device))
	le.PutUint64(b[12:], uint64(s.device)>>40|uint64(s.sim)<<8)
}

// longHistories holds, by number, the sightings of each line that has more than the table holds. It is rewritten
// only when a change cannot be expressed in the table alone, so it may hold sightings that have since become
// redundant.
const longHistories = store.Bucket("lines-older")

// readLongHistory appends the line's stored sightings to l.
func readLongHistory(tx *store.Tx, l line, e *entry) line {
	if !e.isLong() {
		return l
	}
	data, _ := longHistories.Get(tx, e.number().Key())
	for ; len(data) >= sightingSize; data = data[sightingSize:] {
		l = append(l, decodeSighting(data))
	}
	return l
}

func writeLongHistory(tx *store.Tx, number ident.Number, l line) {
	data := make([]byte, len(l)*sightingSize)
	for i, s := range l {
		encodeSighting(data[i*sightingSize:], s)
	}
	longHistories.Put(tx, number.Key(), data)
}
