package detector

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages asks the kernel to map memory in large pages. Every record touches the table at a random
// place, and with small pages most of that time goes into translating the address.
func preferHugePages[T byte | uint64](memory []T) {
	raw := unsafe.Slice((*byte)(unsafe.Pointer(&memory[0])), uintptr(len(memory))*unsafe.Sizeof(memory[0]))
	if skip := -int(uintptr(unsafe.Pointer(&raw[0]))) & (os.Getpagesize() - 1); len(raw) >= 2<<20 {
		_ = unix.Madvise(raw[skip:], unix.MADV_HUGEPAGE) // It is only advice.
	}
}
