package decode

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// Keys and values are so short that calling the bytes package costs more than its work does. So this file reads them a
// word at a time.

const wordSize = 8

func wordAt(text []byte, at int) uint64 { return binary.LittleEndian.Uint64(text[at : at+wordSize]) }

// fixedText is what a template has between two values.
type fixedText struct {
	text []byte
	// head has the first two words of text, and mask the bits of them that it fills.
	head, mask [2]uint64
}

const headSize = 2 * wordSize

func newFixedText(text []byte) fixedText {
	var head, mask [headSize]byte
	filled := copy(head[:], text)
	copy(mask[:], bytes.Repeat([]byte{0xff}, filled))
	return fixedText{
		text: bytes.Clone(text),
		head: [2]uint64{wordAt(head[:], 0), wordAt(head[:], wordSize)},
		mask: [2]uint64{wordAt(mask[:], 0), wordAt(mask[:], wordSize)},
	}
}

// headOf returns the first two words of some text, padded with zeros.
func headOf(text []byte) (first, second uint64) {
	if len(text) < headSize {
		var padded [headSize]byte
		copy(padded[:], text)
		text = padded[:]
	}
	return wordAt(text, 0), wordAt(text, wordSize)
}

// isPrefixOf reports whether the rest of a record starts with the text. first and second are headOf(rest), whose padding
// cannot match, since no fixed text ends in a zero byte.
func (f *fixedText) isPrefixOf(rest []byte, first, second uint64) bool {
	return (first^f.head[0])&f.mask[0]|(second^f.head[1])&f.mask[1] == 0 && (len(f.text) <= headSize || bytes.HasPrefix(rest, f.text))
}

// endOfString returns where the next quote or backslash is from a place on, or the length of the text.
func endOfString(text []byte, at int) int {
	const each = 0x0101010101010101
	for ; at+wordSize <= len(text); at += wordSize {
		word := wordAt(text, at)
		// The XOR makes a matching byte zero, and subtracting one then sets its top bit. The borrow may mark later bytes too,
		// but only the first counts.
		if found := ((word ^ '"'*each - each) | (word ^ '\\'*each - each)) &^ word & (0x80 * each); found != 0 {
			return at + bits.TrailingZeros64(found)/8
		}
	}
	for at < len(text) && text[at] != '"' && text[at] != '\\' {
		at++
	}
	return at
}

// endOfDigits returns where the next byte that is no digit is from a place on, or the length of the text.
func endOfDigits(text []byte, at int) int {
	for at < len(text) && text[at]-'0' <= 9 {
		at++
	}
	return at
}
