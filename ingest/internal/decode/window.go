package decode

import "encoding/binary"

// maxLaidOut is the size from which a record has no layout. Larger ones have too many values whose length varies.
const maxLaidOut = 512

// window starts with a record. Its other bytes have no meaning, and are only read. Since its size is fixed, reading it needs
// no check of bounds.
type window [2 * maxLaidOut]byte

// windowOn returns a record along with what follows it in the caller's memory. If too little does, it copies the record to room.
func windowOn(record []byte, room *window) *window {
	if cap(record) < len(room) {
		copy(room[:], record)
		return room
	}
	return (*window)(record[:len(room)])
}

func (w *window) wordAt(at uint) uint64 { return binary.LittleEndian.Uint64(w[at%maxLaidOut:]) }

func (w *window) textOf(s span) []byte { return w[s.at%maxLaidOut:][:s.length%maxLaidOut] }
