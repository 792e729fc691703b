package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"

	bolt "go.etcd.io/bbolt"
)

// verify reads the file through before anything trusts it, because bbolt meets damage with a panic or a
// fault. Blobs are the bulk of the file and are checked by whoever loads them, unless thorough is set.
func verify(path string, thorough bool) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w (%v)", ErrDamaged, cause)
		}
	}()
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	db, err := openFile(path, true)
	switch {
	case errors.Is(err, errInUse), errors.Is(err, fs.ErrPermission):
		return err
	case err != nil:
		return fmt.Errorf("%w (%w)", ErrDamaged, err)
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	readAhead(path, info.Size())

	return db.View(func(tx *Tx) error {
		if tx.bolt.Size() > info.Size() {
			return fmt.Errorf("%w (it is cut short: %d of %d bytes)", ErrDamaged, info.Size(), tx.bolt.Size())
		}
		if err := checkFormat(tx); err != nil {
			return err
		}
		return tx.bolt.ForEach(func(_ []byte, b *bolt.Bucket) error {
			tx.verifyBucket(b, thorough)
			return tx.err
		})
	})
}

func (tx *Tx) verifyBucket(b *bolt.Bucket, thorough bool) {
	var previous []byte
	c := b.Cursor()
	for key, value := c.First(); key != nil && tx.err == nil; key, value = c.Next() {
		if previous != nil && bytes.Compare(previous, key) >= 0 {
			tx.fail(fmt.Errorf("%w (keys are out of order)", ErrDamaged))
		}
		previous = key
		if value != nil {
			tx.verifyChecksum(key, value)
		} else if blob := b.Bucket(key).Get(blobKey); thorough || blob == nil {
			tx.verifyChecksum(key, blob)
		}
	}
}
