//go:build amd64 || arm64

package detector

// prefetch asks the processor to bring some memory into its cache. Go has no way to say that. Translating each address takes
// long, and the processor overlaps those only if nothing else comes between them. So it takes many at once.
//
//go:noescape
func prefetch(addresses []uintptr)
