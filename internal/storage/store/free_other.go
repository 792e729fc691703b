//go:build !unix

package store

// FreeSpace is not known on this system.
func (db *DB) FreeSpace() (int64, bool) { return 0, false }
