package store

import (
	"cmp"
	"errors"
	"maps"
	"slices"
)

// Draft collects the writes of a transaction that cannot begin yet, so that they can be worked out while the one before
// waits for the disk. Its owner must be the only writer of the keys that it reads.
//
// The Tx of a draft can get, put, delete and count, and put and delete blobs. Anything else fails it.
type Draft struct {
	db *DB
	// writes holds each value with its checksum, or nil for a deletion. earlier is those of the draft before.
	writes, earlier map[bucketKey][]byte
	blobs           []func(*Tx)
	onCommit        []func()
	err             error
}

type bucketKey struct {
	bucket Bucket
	key    string
}

var errNotDraftable = errors.New("a draft cannot list keys, or read a blob")

// NewDraft returns an empty draft.
func (db *DB) NewDraft() *Draft { return &Draft{db: db, writes: map[bucketKey][]byte{}} }

// Next returns an empty draft that sees this one's writes, whether or not they have been committed. This one must not be
// extended any more.
func (d *Draft) Next() *Draft {
	return &Draft{db: d.db, writes: make(map[bucketKey][]byte, len(d.writes)), earlier: d.writes}
}

// Extend adds what write does to the draft. An error sticks, and Commit returns it.
func (d *Draft) Extend(write func(*Tx)) {
	d.err = cmp.Or(d.err, d.db.View(func(file *Tx) error {
		return (&Tx{draft: d, file: file}).run(func(tx *Tx) error {
			write(tx)
			return nil
		})
	}))
}

// Commit writes the draft in one transaction, along with what also does. It may run while the next draft is extended.
func (d *Draft) Commit(also func(*Tx)) error {
	if d.err != nil {
		return d.err
	}
	inOrder := slices.SortedFunc(maps.Keys(d.writes), func(a, b bucketKey) int {
		return cmp.Or(cmp.Compare(a.bucket, b.bucket), cmp.Compare(a.key, b.key))
	})
	return d.db.Update(func(tx *Tx) error {
		for _, k := range inOrder {
			if stored := d.writes[k]; stored == nil {
				k.bucket.Delete(tx, []byte(k.key))
			} else {
				k.bucket.putStored(tx, []byte(k.key), stored)
			}
		}
		for _, write := range d.blobs {
			write(tx)
		}
		also(tx)
		return nil
	})
}

// Committed calls what was passed to OnCommit while the draft was extended. Commit leaves that to its caller, since it
// may run on another goroutine.
func (d *Draft) Committed() {
	for _, then := range d.onCommit {
		then()
	}
}

// get is Bucket.Get in a draft.
func (d *Draft) get(tx *Tx, b Bucket, key []byte) ([]byte, bool) {
	stored, written := d.writes[bucketKey{b, string(key)}]
	if !written {
		stored, written = d.earlier[bucketKey{b, string(key)}]
	}
	switch {
	case !written:
		return b.Get(tx.file, key)
	case stored == nil:
		return nil, false
	}
	return tx.verifyChecksum(key, stored)
}
