package store

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"
)

// A backup is a copy of the data file, then this mark, then the SHA-256 of the copy.
const backupMark = "swapd backup 1\n"

const trailerSize = int64(len(backupMark) + sha256.Size)

var errBadBackup = errors.New("not a whole swapd backup: it is cut short, damaged, or some other file")

// Backup writes a consistent copy while writers carry on. It copies to the data folder first, so that a
// slow reader does not hold a transaction open, which would keep every freed page from being reused.
func (db *DB) Backup(w io.Writer) error {
	spool, err := os.CreateTemp(filepath.Dir(db.bolt.Path()), fileName+".*.tmp")
	if err != nil {
		return err
	}
	// Where an open file can be removed, doing so now leaves nothing behind after a crash.
	_ = os.Remove(spool.Name())
	defer func() { _, _ = spool.Close(), os.Remove(spool.Name()) }()

	if err := db.bolt.View(func(tx *bolt.Tx) error {
		_, err := tx.WriteTo(spool)
		return err
	}); err != nil {
		return err
	}
	if _, err := spool.Seek(0, io.SeekStart); err != nil {
		return err
	}
	sum := sha256.New()
	if _, err := io.Copy(io.MultiWriter(w, sum), spool); err != nil {
		return err
	}
	_, err = w.Write(sum.Sum([]byte(backupMark)))
	return err
}

// SaveBackup writes a backup to path. The file appears only once it has been verified.
func SaveBackup(path string, backup io.Reader) error {
	return Replace(path, func(temp string) error {
		_, err := copyAndVerify(temp, backup)
		return err
	})
}

// Restore makes a backup the data file of dir, after verifying it. It replaces a file that is there,
// unless a process has it open. accept, which may be nil, can refuse the backup before that.
func Restore(dir string, backup io.Reader, accept func(*DB) error) error {
	path := filepath.Join(dir, fileName)
	if Exists(dir) && errors.Is(verify(path, false), errInUse) {
		return errInUse
	}
	return Replace(path, func(temp string) error {
		size, err := copyAndVerify(temp, backup)
		if err != nil {
			return err
		}
		if err := os.Truncate(temp, size); err != nil {
			return err
		}
		if err := verify(temp, true); err != nil {
			return err
		}
		db, err := openFile(temp, false)
		if err != nil {
			return err
		}
		if accept != nil {
			err = accept(db)
		}
		return errors.Join(err, Restored.record(db), db.Close())
	})
}

// copyAndVerify copies a backup to path, checks its trailer, and returns its size without the trailer.
func copyAndVerify(path string, backup io.Reader) (size int64, err error) {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if size, err = io.Copy(f, backup); err != nil {
		return 0, err
	}
	size -= trailerSize
	if size <= 0 {
		return 0, errBadBackup
	}
	sum := sha256.New()
	if _, err := io.Copy(sum, io.NewSectionReader(f, 0, size)); err != nil {
		return 0, err
	}
	trailer := make([]byte, trailerSize)
	if _, err := f.ReadAt(trailer, size); err != nil {
		return 0, err
	}
	if !bytes.Equal(trailer, sum.Sum([]byte(backupMark))) {
		return 0, errBadBackup
	}
	return size, nil
}

// CompactAndClose rewrites the file without its free pages, and so without the deleted data that
// lingers in them. It returns the new size.
func (db *DB) CompactAndClose() (size int64, err error) {
	const bytesPerCommit = 64 << 20
	err = Replace(db.bolt.Path(), func(temp string) error {
		fresh, err := openFile(temp, false)
		if err != nil {
			return err
		}
		err = errors.Join(
			bolt.Compact(fresh.bolt, db.bolt, bytesPerCommit),
			fresh.bolt.View(func(tx *bolt.Tx) error {
				size = tx.Size()
				return nil
			}),
			fresh.Close(),
			db.Close(), // Windows cannot replace an open file.
		)
		if err != nil {
			return err
		}
		return os.Truncate(temp, size)
	})
	if err != nil {
		return 0, fmt.Errorf("compact: %w", errors.Join(err, db.Close()))
	}
	return size, nil
}
