package detector

import (
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// hugePageBytes is also the least memory that is worth advice to the kernel.
const hugePageBytes = 2 << 20

// preferHugePages asks the kernel to map memory in large pages. Every record touches the table at a random
// place, and with small pages most of that time goes into translating the address.
func preferHugePages[T byte | uint64](memory []T) {
	if raw := fromFirstPage(memory); raw != nil {
		_ = unix.Madvise(raw, unix.MADV_HUGEPAGE) // It is only advice.
	}
}

// mapAhead has the kernel find and clear the pages of fresh memory in the background, so that the writer need not wait for
// each. It changes no byte, so the memory may be used at once. Before Linux 5.14 it does nothing.
func mapAhead(memory []byte) {
	go func() {
		// The process cannot change its mappings during a call, so each is kept short.
		for part := range slices.Chunk(fromFirstPage(memory), hugePageBytes) {
			_ = unix.Madvise(part, unix.MADV_POPULATE_WRITE)
		}
	}()
}

// fromFirstPage returns memory from its first page boundary on, as madvise needs it, or nil if it is under a huge page.
func fromFirstPage[T byte | uint64](memory []T) []byte {
	raw := unsafe.Slice((*byte)(unsafe.Pointer(&memory[0])), uintptr(len(memory))*unsafe.Sizeof(memory[0]))
	if len(raw) < hugePageBytes {
		return nil
	}
	return raw[-int(uintptr(unsafe.Pointer(&raw[0])))&(os.Getpagesize()-1):]
}
