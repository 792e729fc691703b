package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"sync"

	bolt "go.etcd.io/bbolt"
)

// Tx is a transaction. The first storage error in it sticks, and View or Update returns it, so the
// code in between reads as the rule it implements. Do no network I/O in one.
type Tx struct {
	bolt *bolt.Tx
	// In a draft, bolt is nil, and file is a snapshot to read from.
	draft *Draft
	file  *Tx
	err   error

	buckets  []openBucket
	counters map[bucketKey]*int64 // Those that have changed.
	scratch  []byte
	// spare is what room has left of its latest buffer.
	spare []byte
}

type openBucket struct {
	name   Bucket
	cursor *bolt.Cursor // Nil if there is no such bucket.
}

// View runs read in a consistent snapshot.
func (db *DB) View(read func(*Tx) error) error {
	return db.bolt.View(func(b *bolt.Tx) error { return (&Tx{bolt: b}).run(read) })
}

// Update runs write, and returns once its changes are on disk.
func (db *DB) Update(write func(*Tx) error) error { return db.update(db.bolt.Update, write) }

// update takes bbolt's Update as an argument, since a test has no other way to make a sync fail.
func (db *DB) update(transact func(func(*bolt.Tx) error) error, write func(*Tx) error) error {
	db.writing.Lock()
	unlock := sync.OnceFunc(db.writing.Unlock)
	defer unlock()
	if err := db.Writable(); errors.Is(err, ErrOutOfStep) {
		return err
	}
	var id int
	var failure error
	err := transact(func(b *bolt.Tx) error {
		id = b.ID()
		b.OnCommit(unlock) // The next transaction need not wait for what follows this one.
		failure = (&Tx{bolt: b}).run(write)
		return failure
	})
	if err != nil && failure == nil {
		return db.noteFailedCommit(id, err)
	}
	return err
}

// OnCommit has then called once the transaction is on disk.
func (tx *Tx) OnCommit(then func()) {
	if tx.draft != nil {
		tx.draft.onCommit = append(tx.draft.onCommit, then)
		return
	}
	tx.bolt.OnCommit(then)
}

func (tx *Tx) run(body func(*Tx) error) error {
	err := body(tx)
	tx.saveCounters()
	if tx.err != nil {
		return tx.err
	}
	return err
}

func (tx *Tx) fail(err error) {
	if tx.err == nil {
		tx.err = err
	}
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// appendChecksum appends the checksum of a value. That must be a copy, as bbolt keeps what it is given.
func appendChecksum(key, value []byte) []byte {
	return binary.LittleEndian.AppendUint32(value, checksum(key, value))
}

func (tx *Tx) verifyChecksum(key, stored []byte) ([]byte, bool) {
	end := len(stored) - crc32.Size
	if end < 0 || binary.LittleEndian.Uint32(stored[end:]) != checksum(key, stored[:end]) {
		tx.fail(fmt.Errorf("%w (a value fails its checksum)", ErrDamaged))
		return nil, false
	}
	return stored[:end], true
}
