package store

import (
	"os"

	"golang.org/x/sys/unix"
)

// readAhead has the kernel start reading a file that is about to be read through. bbolt turns read-ahead
// off, so after a reboot it would come from the disk a page at a time, which takes several times as long.
//
// Reading it in order, or MAP_POPULATE, would cache it in large folios, and those slow every small write.
func readAhead(path string, size int64) {
	const step = 128 << 10 // The kernel takes no more at a time, by default.
	file, err := os.Open(path)
	if err != nil {
		return
	}
	defer func() { _ = file.Close() }()
	for at := int64(0); at < size; at += step {
		_ = unix.Fadvise(int(file.Fd()), at, step, unix.FADV_WILLNEED) // It is only advice.
	}
}
