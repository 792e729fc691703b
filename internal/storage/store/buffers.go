package store

import "sync"

// bbolt keeps the values that it is given until the commit, so each is a copy. A backlog writes gigabytes of them, which
// would keep the collector busy if their memory were not used again.

// valueBuffer is as large as the usual blob. A larger one gets memory of its own.
type valueBuffer [64 << 10]byte

var valueBuffers = sync.Pool{New: func() any { return new(valueBuffer) }}

// borrowBuffer returns a buffer that is the caller's until the commit.
func (tx *Tx) borrowBuffer() *valueBuffer {
	buffer := valueBuffers.Get().(*valueBuffer)
	tx.OnCommit(func() { valueBuffers.Put(buffer) })
	return buffer
}

// room returns an empty slice with room for a value. A draft's values outlive its commit, since the next draft reads them.
func (tx *Tx) room(size int) []byte {
	if tx.draft != nil || size > len(valueBuffer{})/4 {
		return make([]byte, 0, size)
	}
	if size > len(tx.spare) {
		tx.spare = tx.borrowBuffer()[:]
	}
	room := tx.spare[:0:size]
	tx.spare = tx.spare[size:]
	return room
}
