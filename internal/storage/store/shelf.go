package store

import (
	"encoding/binary"
	"errors"
	"iter"

	bolterrors "go.etcd.io/bbolt/errors"
)

// Shelf holds large values by number. Each has a nested bucket to itself, because bbolt rewrites a whole
// leaf when one value in it changes, and keeps at least two values in a leaf however large they are.
type Shelf string

// ShelfOverhead is what the file needs beside a shelved value. A value that is this much shorter than a
// multiple of the page size wastes no space.
const ShelfOverhead = 40

var shelfKey = []byte{0}

// Put sets value number n to the parts, joined.
func (s Shelf) Put(tx *Tx, n uint64, parts ...[]byte) {
	shelf := Bucket(s).writable(tx)
	if shelf == nil {
		return
	}
	key := Uint(n)
	nested, err := shelf.CreateBucketIfNotExists(key)
	if err == nil {
		err = nested.Put(shelfKey, frame(key, parts...))
	}
	tx.fail(err)
}

// Delete removes value number n if it is there.
func (s Shelf) Delete(tx *Tx, n uint64) {
	if shelf := Bucket(s).open(tx); shelf != nil {
		if err := shelf.DeleteBucket(Uint(n)); !errors.Is(err, bolterrors.ErrBucketNotFound) {
			tx.fail(err)
		}
	}
}

// All yields the values in the order of their numbers.
func (s Shelf) All(tx *Tx) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		shelf := Bucket(s).open(tx)
		if shelf == nil {
			return
		}
		c := shelf.Cursor()
		for key, _ := c.First(); key != nil; key, _ = c.Next() {
			value, ok := tx.unframe(key, shelf.Bucket(key).Get(shelfKey))
			if !ok || !yield(binary.BigEndian.Uint64(key), value) {
				return
			}
		}
	}
}
