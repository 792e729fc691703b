package store

import (
	"encoding/binary"
	"errors"
	"iter"

	bolterrors "go.etcd.io/bbolt/errors"
)

// BlobBucket holds large values by number. Each has a nested bucket to itself, because bbolt rewrites a whole
// leaf when one value in it changes, and keeps at least two values in a leaf however large they are.
type BlobBucket string

// BlobOverhead is what the file needs beside a blob. A blob that is this much shorter than a multiple of the page
// size wastes no space.
const BlobOverhead = 40

var blobKey = []byte{0}

// Put sets value number n to the parts, joined.
func (s BlobBucket) Put(tx *Tx, n uint64, parts ...[]byte) {
	key, value := Uint(n), tx.borrowBuffer()[:0]
	for _, part := range parts {
		value = append(value, part...)
	}
	s.putStored(tx, key, appendChecksum(key, value))
}

func (s BlobBucket) putStored(tx *Tx, key, stored []byte) {
	if tx.draft != nil {
		tx.draft.blobs = append(tx.draft.blobs, func(tx *Tx) { s.putStored(tx, key, stored) })
		return
	}
	parent := Bucket(s).writable(tx)
	if parent == nil {
		return
	}
	nested, err := parent.CreateBucketIfNotExists(key)
	if err == nil {
		err = nested.Put(blobKey, stored)
	}
	tx.fail(err)
}

// Get returns value number n, or nil. It dies with the transaction.
func (s BlobBucket) Get(tx *Tx, n uint64) (value []byte) {
	key := Uint(n)
	if parent := Bucket(s).open(tx); parent != nil && parent.Bucket(key) != nil {
		value, _ = tx.verifyChecksum(key, parent.Bucket(key).Get(blobKey))
	}
	return value
}

// Delete removes value number n if it is there.
func (s BlobBucket) Delete(tx *Tx, n uint64) {
	if tx.draft != nil {
		tx.draft.blobs = append(tx.draft.blobs, func(tx *Tx) { s.Delete(tx, n) })
	} else if parent := Bucket(s).open(tx); parent != nil {
		if err := parent.DeleteBucket(Uint(n)); !errors.Is(err, bolterrors.ErrBucketNotFound) {
			tx.fail(err)
		}
	}
}

// All yields the values in the order of their numbers.
func (s BlobBucket) All(tx *Tx) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		parent := Bucket(s).open(tx)
		if parent == nil {
			return
		}
		c := parent.Cursor()
		for key, _ := c.First(); key != nil; key, _ = c.Next() {
			value, ok := tx.verifyChecksum(key, parent.Bucket(key).Get(blobKey))
			if !ok || !yield(binary.BigEndian.Uint64(key), value) {
				return
			}
		}
	}
}
