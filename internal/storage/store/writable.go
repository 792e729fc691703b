package store

import (
	"fmt"

	bolt "go.etcd.io/bbolt"
)

const (
	// writeProbe is written and deleted to see whether the disk has room again. A small commit could fit in the
	// file's free pages while the disk is still full.
	writeProbe     = BlobBucket("write-probe")
	writeProbeSize = 1 << 20
)

// noteFailedCommit records why the transaction with an id has failed, and returns the error for its caller.
func (db *DB) noteFailedCommit(id int, cause error) error {
	err := fmt.Errorf("%w: %w", ErrUnwritable, cause)
	_ = db.bolt.View(func(latest *bolt.Tx) error { // It fails only if the file is closed, and then nothing is written anyway.
		if latest.ID() == id {
			err = fmt.Errorf("%w: %w: %w", ErrUnwritable, ErrOutOfStep, cause)
		}
		return nil
	})
	db.writeErr.Store(&err)
	return err
}

// Writable returns the error of the latest commit that failed, until ProbeWritable has succeeded.
func (db *DB) Writable() error {
	if err := db.writeErr.Load(); err != nil {
		return *err
	}
	return nil
}

// ProbeWritable tries a write if a commit has failed.
func (db *DB) ProbeWritable() error {
	failure := db.writeErr.Load()
	if failure == nil {
		return nil
	}
	err := db.Update(func(tx *Tx) error {
		writeProbe.Put(tx, 0, make([]byte, writeProbeSize))
		return nil
	})
	if err == nil {
		err = db.Update(func(tx *Tx) error {
			writeProbe.Delete(tx, 0)
			return nil
		})
	}
	if err == nil {
		db.writeErr.CompareAndSwap(failure, nil)
	}
	return err
}
