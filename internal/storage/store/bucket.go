package store

import (
	"bytes"
	"hash/crc32"
	"iter"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// Bucket is a sorted map of bytes to bytes, named by its value. It comes into being with its first Put.
// Slices that it returns die with the transaction.
type Bucket string

// cursor returns the transaction's cursor for single seeks, or nil if there is no such bucket. bbolt's own
// Get and Delete allocate a new one each time.
func (b Bucket) cursor(tx *Tx) *bolt.Cursor {
	for _, known := range tx.buckets {
		if known.name == b {
			return known.cursor
		}
	}
	if tx.draft != nil {
		tx.fail(errNotDraftable)
		return nil
	}
	opened := openBucket{name: b}
	if bucket := tx.bolt.Bucket([]byte(b)); bucket != nil {
		opened.cursor = bucket.Cursor()
	}
	tx.buckets = append(tx.buckets, opened)
	return opened.cursor
}

func (b Bucket) open(tx *Tx) *bolt.Bucket {
	if c := b.cursor(tx); c != nil {
		return c.Bucket()
	}
	return nil
}

func (b Bucket) writable(tx *Tx) *bolt.Bucket {
	if bucket := b.open(tx); bucket != nil || tx.draft != nil { // open has failed a draft.
		return bucket
	}
	bucket, err := tx.bolt.CreateBucket([]byte(b))
	tx.fail(err)
	tx.buckets = slices.DeleteFunc(tx.buckets, func(missing openBucket) bool { return missing.name == b })
	return bucket
}

// seek returns the first entry from key start on, or a nil key.
func (b Bucket) seek(tx *Tx, start []byte) (key, stored []byte) {
	if c := b.cursor(tx); c != nil {
		return c.Seek(start)
	}
	return nil, nil
}

// Get returns the value of key.
func (b Bucket) Get(tx *Tx, key []byte) ([]byte, bool) {
	if tx.draft != nil {
		return tx.draft.get(tx, b, key)
	}
	if found, stored := b.seek(tx, key); found != nil && bytes.Equal(found, key) {
		return tx.verifyChecksum(found, stored)
	}
	return nil, false
}

// Put sets the value of key.
func (b Bucket) Put(tx *Tx, key, value []byte) {
	stored := append(tx.room(len(value)+crc32.Size), value...)
	b.putStored(tx, key, appendChecksum(key, stored))
}

func (b Bucket) putStored(tx *Tx, key, stored []byte) {
	if tx.draft != nil {
		tx.draft.writes[bucketKey{b, string(key)}] = stored
	} else if bucket := b.writable(tx); bucket != nil {
		tx.fail(bucket.Put(key, stored))
	}
}

// FillPages sets the bucket's fill percent to 100 for this transaction. Use it when keys are added only at the
// end.
func (b Bucket) FillPages(tx *Tx) {
	if bucket := b.writable(tx); bucket != nil {
		bucket.FillPercent = 1
	}
}

// Delete removes key if it is there.
func (b Bucket) Delete(tx *Tx, key []byte) {
	if tx.draft != nil {
		tx.draft.writes[bucketKey{b, string(key)}] = nil
	} else if found, _ := b.seek(tx, key); found != nil && bytes.Equal(found, key) {
		tx.fail(b.cursor(tx).Delete())
	}
}

// From yields the entries from key start on. Do not change the bucket while ranging: bbolt may skip keys.
func (b Bucket) From(tx *Tx, start []byte) iter.Seq2[[]byte, []byte] {
	return b.Within(tx, nil, start)
}

// Prefixed yields the entries whose keys start with prefix.
func (b Bucket) Prefixed(tx *Tx, prefix []byte) iter.Seq2[[]byte, []byte] {
	return b.Within(tx, prefix, prefix)
}

// Within yields the entries from key start on, for as long as their keys start with prefix.
func (b Bucket) Within(tx *Tx, prefix, start []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		bucket := b.open(tx)
		if bucket == nil {
			return
		}
		c := bucket.Cursor()
		for key, stored := c.Seek(start); key != nil && bytes.HasPrefix(key, prefix); key, stored = c.Next() {
			if value, ok := tx.verifyChecksum(key, stored); !ok || !yield(key, value) {
				return
			}
		}
	}
}

// First returns the first entry whose key starts with prefix, or a nil key.
func (b Bucket) First(tx *Tx, prefix []byte) (key, value []byte) {
	if key, stored := b.seek(tx, prefix); key != nil && bytes.HasPrefix(key, prefix) {
		if value, ok := tx.verifyChecksum(key, stored); ok {
			return key, value
		}
	}
	return nil, nil
}

// Keys returns copies of the keys that start with prefix, which makes it safe to delete them in a loop.
func (b Bucket) Keys(tx *Tx, prefix []byte) (keys [][]byte) {
	for key := range b.Prefixed(tx, prefix) {
		keys = append(keys, bytes.Clone(key))
	}
	return keys
}

// KeyBefore returns the greatest key that is less than limit, or nil.
func (b Bucket) KeyBefore(tx *Tx, limit []byte) (key []byte) {
	bucket := b.open(tx)
	if bucket == nil {
		return nil
	}
	c := bucket.Cursor()
	if key, _ = c.Seek(limit); key == nil {
		key, _ = c.Last()
	} else {
		key, _ = c.Prev()
	}
	return key
}

// Backward yields the entries from the last to the first.
func (b Bucket) Backward(tx *Tx) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		bucket := b.open(tx)
		if bucket == nil {
			return
		}
		c := bucket.Cursor()
		for key, stored := c.Last(); key != nil; key, stored = c.Prev() {
			if value, ok := tx.verifyChecksum(key, stored); !ok || !yield(key, value) {
				return
			}
		}
	}
}

// Names yields each Name that keys start with, once. It costs one seek for each. No key may go on with the byte 0xff.
func (b Bucket) Names(tx *Tx) iter.Seq[string] {
	return func(yield func(string) bool) {
		for key, _ := b.seek(tx, nil); key != nil; {
			name, _ := CutName(key)
			if !yield(name) {
				return
			}
			key, _ = b.seek(tx, append(Name(name), 0xff))
		}
	}
}
