//go:build !linux

package detector

func preferHugePages[T byte | uint64]([]T) {}

func mapAhead([]byte) {}
