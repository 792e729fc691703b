// Package store is swapd's one bbolt file: opening it safely, its format version, and typed access to buckets.
//
// bbolt checks only its meta pages, so every value written here carries a checksum over itself and its key.
// Each package that keeps data owns its buckets and declares them as a Bucket, Table or BlobBucket.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// fileName is the data file's name inside the data folder.
const fileName = "swapd.db"

var (
	// errInUse is returned when another process has the file open.
	errInUse = errors.New("another swapd is using this data folder")
	// ErrDamaged is returned when the file does not hold what was written to it.
	ErrDamaged = errors.New("the data file is damaged: restore a backup, or start from a peer with --bootstrap-from")
	// ErrUnwritable is returned when a transaction could not be committed. Nothing of it took effect, unless the error is
	// also ErrOutOfStep.
	ErrUnwritable = errors.New("the data file cannot be written")
	// ErrOutOfStep says that the file has a transaction whose last sync failed. Its caller was told that it had failed, so what
	// is in memory no longer matches the file. Nothing more can be written until the file is opened again.
	ErrOutOfStep = errors.New("the disk has failed to confirm a write, so swapd must start again")
)

// DB is an open data file.
type DB struct {
	bolt *bolt.DB
	// writing is held until a transaction's outcome is known. bbolt's own lock would let the next one begin before that.
	writing  sync.Mutex
	writeErr atomic.Pointer[error]
}

// Exists reports whether dir holds a data file.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, fileName))
	return !errors.Is(err, fs.ErrNotExist)
}

// Open checks and opens the data file in dir, and creates it if there is none.
func Open(dir string) (*DB, error) {
	path := filepath.Join(dir, fileName)
	if !Exists(dir) {
		if err := create(path); err != nil {
			return nil, fmt.Errorf("create %s: %w", path, err)
		}
	}
	if err := verify(path, false); err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	db, err := openFile(path, false)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	lost, err := db.lostLastCommit()
	if lost {
		err = RolledBack.record(db)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.Close())
	}
	if err := db.migrate(migrations); err != nil {
		return nil, errors.Join(fmt.Errorf("upgrade %s: %w", path, err), db.Close())
	}
	return db, nil
}

// Inspect lets read look at the data file in dir, without changing or upgrading it.
func Inspect(dir string, read func(*DB) error) error {
	path := filepath.Join(dir, fileName)
	if err := verify(path, false); err != nil {
		return err
	}
	db, err := openFile(path, true)
	if err != nil {
		return err
	}
	return errors.Join(read(db), db.Close())
}

func openFile(path string, readOnly bool) (*DB, error) {
	options := &bolt.Options{
		Timeout:  time.Second,
		ReadOnly: readOnly,
		// Rebuilding the free list at start is cheaper than writing it with every commit.
		NoFreelistSync: true,
		FreelistType:   bolt.FreelistMapType,
		NoStatistics:   true,
	}
	// Remapping a grown file waits for every reader and blocks new ones, so reserve address space
	// for it. Windows would make the file that large.
	if runtime.GOOS != "windows" && strconv.IntSize == 64 {
		options.InitialMmapSize = 1 << (strconv.IntSize/2 + 6)
	}
	db, err := bolt.Open(path, 0o600, options)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errInUse
	case err != nil:
		return nil, err
	}
	db.AllocSize = 4 << 20
	return &DB{bolt: db}, nil
}

// create builds the file under a temporary name, since a power cut during bbolt's first write can leave it unreadable.
func create(path string) error {
	return Replace(path, func(temp string) error {
		db, err := openFile(temp, false)
		if err != nil {
			return err
		}
		return errors.Join(db.Update(func(tx *Tx) error {
			format.Put(tx, formatKey, Format())
			return nil
		}), db.Close())
	})
}

// Close waits for open transactions.
func (db *DB) Close() error { return db.bolt.Close() }

// Size is the length of the file in bytes.
func (db *DB) Size() int64 {
	info, err := os.Stat(db.bolt.Path())
	if err != nil {
		return 0
	}
	return info.Size()
}
