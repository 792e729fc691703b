package store

import "syscall"

// populate has a mapped file read in one sweep. bbolt turns read-ahead off, so after a reboot it would
// otherwise come from the disk a page at a time, which takes ten times as long.
const populate = syscall.MAP_POPULATE
