package store

import (
	"encoding/binary"
)

// Uint encodes n so that keys sort as numbers do.
func Uint(n uint64) []byte { return binary.BigEndian.AppendUint64(make([]byte, 0, 8), n) }

// Name encodes text as a part of a key, closed so that no name is a prefix of another.
func Name(text string) []byte { return AppendName(make([]byte, 0, len(text)+24), text) }

// AppendName appends a Name to the start of a key.
func AppendName(key []byte, text string) []byte {
	return append(binary.AppendUvarint(key, uint64(len(text))), text...)
}

// CutName splits a key that starts with a Name.
func CutName(key []byte) (name string, rest []byte) {
	size, n := binary.Uvarint(key)
	return string(key[n : n+int(size)]), key[n+int(size):]
}
