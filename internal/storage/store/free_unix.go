//go:build unix

package store

import "golang.org/x/sys/unix"

// FreeSpace returns how many more bytes the file's disk would take, and false if that is not known.
func (db *DB) FreeSpace() (int64, bool) {
	var disk unix.Statfs_t
	err := unix.Statfs(db.bolt.Path(), &disk)
	return int64(disk.Bavail * uint64(disk.Bsize)), err == nil && disk.Blocks > 0
}
