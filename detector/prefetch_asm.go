//go:build amd64 || arm64

package detector

import "unsafe"

// prefetch asks the processor to bring some memory into its cache, and does not wait for it. Go has no way to say that.
//
//go:noescape
func prefetch(address unsafe.Pointer)
