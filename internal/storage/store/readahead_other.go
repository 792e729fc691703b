//go:build !linux

package store

func readAhead(string, int64) {}
