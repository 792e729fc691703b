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

// literal is the text between two values of a template.
type literal struct {
	text []byte
	// head has the first two words of text, and mask the bits of them that it fills.
	head, mask [2]uint64
}

const headSize = 2 * wordSize

func newLiteral(text []byte) literal {
	var head, mask [headSize]byte
	copy(mask[:], bytes.Repeat([]byte{0xff}, copy(head[:], text)))
	return literal{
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

// starts reports whether some text, which has that head, starts with the literal. No literal ends in a zero byte.
func (l *literal) starts(text []byte, first, second uint64) bool {
	return (first^l.head[0])&l.mask[0]|(second^l.head[1])&l.mask[1] == 0 && (len(l.text) <= headSize || bytes.HasPrefix(text, l.text))
}

// endOfString returns where the next quote or backslash is from a place on, or the length of the text.
func endOfString(text []byte, at int) int {
	const each = 0x0101010101010101
	for ; at+wordSize <= len(text); at += wordSize {
		word := wordAt(text, at)
		// A byte that is zero borrows from the next, which sets its top bit. Only bytes after the first such can be set wrongly.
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
