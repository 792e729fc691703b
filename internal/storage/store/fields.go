package store

import (
	"encoding/binary"
	"errors"
)

// packed is a value that a Table stores as its bare fields and not as JSON, which is slower to read and write.
type packed interface {
	// Pack passes each field to f, for writing and for reading alike. Their order is a part of the file
	// format. One may be added at the very end, and reads as zero from values stored without it.
	Pack(f *Fields)
}

// Fields encodes or decodes the fields that are passed to it, so that one Pack method serves for both. A number is
// a varint, and a text is its length and its bytes.
type Fields struct {
	reading bool
	data    []byte // What has been written, or what is left to read.
	// text is a copy of the whole input. Decoded strings are substrings of it, which saves allocations. Keeping
	// one of them keeps the whole copy alive.
	text      string
	malformed bool
}

func appendPacked(data []byte, value packed) []byte {
	f := Fields{data: data}
	value.Pack(&f)
	return f.data
}

func unpack(data []byte, value packed) error {
	f := Fields{reading: true, data: data, text: string(data)}
	value.Pack(&f)
	if f.malformed || len(f.data) > 0 {
		return errors.New("a value does not have the fields of its type")
	}
	return nil
}

// Number packs an integer.
func Number[N ~int | ~int64 | ~uint8 | ~uint64](f *Fields, n *N) {
	if !f.reading {
		f.data = binary.AppendUvarint(f.data, uint64(*n))
		return
	}
	value, size := binary.Uvarint(f.data)
	if size <= 0 && len(f.data) > 0 {
		f.malformed, size = true, len(f.data)
	}
	*n, f.data = N(value), f.data[size:]
}

// Flag packs a boolean.
func Flag(f *Fields, flag *bool) {
	var bit uint8
	if *flag {
		bit = 1
	}
	Number(f, &bit)
	if f.reading {
		*flag = bit == 1
	}
}

// Text packs a string or bytes. Empty bytes come back nil.
func Text[T ~string | ~[]byte](f *Fields, text *T) {
	size := f.length(len(*text))
	if !f.reading {
		f.data = append(f.data, *text...)
	} else if size > 0 {
		*text = T(f.text[len(f.text)-len(f.data):][:size])
		f.data = f.data[size:]
	}
}

// Array packs bytes of a fixed length.
func Array(f *Fields, bytes []byte) {
	if f.reading {
		f.data = f.data[copy(bytes, f.data):]
	} else {
		f.data = append(f.data, bytes...)
	}
}

// List packs a slice, and each item with the function given.
func List[T any](f *Fields, list *[]T, each func(*T, *Fields)) {
	if size := f.length(len(*list)); f.reading && size > 0 {
		*list = make([]T, size)
	}
	for i := range *list {
		each(&(*list)[i], f)
	}
}

// length packs the count of some things that take at least a byte each.
func (f *Fields) length(count int) int {
	Number(f, &count)
	if f.reading && uint(count) > uint(len(f.data)) {
		f.malformed, f.data = true, nil
		return 0
	}
	return count
}
