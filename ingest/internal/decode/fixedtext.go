package decode

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// Keys and values are so short that calling the bytes package costs more than its work does. So this file reads them a
// word at a time.

const (
	wordSize = 8
	headSize = 2 * wordSize
)

// withSlack returns a record along with some bytes of no meaning after it, so that two words can be read at any place in it.
// Those are what follows it in the caller's memory, and are only read. If too little follows, it copies the record to room.
func withSlack(record []byte, room *[]byte) []byte {
	size := len(record) + headSize
	if cap(record) < size {
		*room = append(append((*room)[:0], record...), make([]byte, headSize)...)
		record = *room
	}
	return record[:size:size]
}

func wordsAt(text []byte, at int) (first, second uint64) {
	head := text[at : at+headSize : at+headSize]
	return binary.LittleEndian.Uint64(head), binary.LittleEndian.Uint64(head[wordSize:])
}

// fixedText is what a template has between two values.
type fixedText struct {
	text []byte
	// head has the first two words of text, and mask the bits of them that it fills.
	head, mask [2]uint64
}

func newFixedText(text []byte) fixedText {
	var head, mask [headSize]byte
	filled := copy(head[:], text)
	copy(mask[:], bytes.Repeat([]byte{0xff}, filled))
	f := fixedText{text: bytes.Clone(text)}
	f.head[0], f.head[1] = wordsAt(head[:], 0)
	f.mask[0], f.mask[1] = wordsAt(mask[:], 0)
	return f
}

// beginsWith reports whether the fixed text agrees with two words, as far as both go.
func (f *fixedText) beginsWith(first, second uint64) bool {
	return (first^f.head[0])&f.mask[0]|(second^f.head[1])&f.mask[1] == 0
}

// endOfString returns where the next quote is from a place on, or a place in the slack if none is before that.
func endOfString(text []byte, at int) int {
	const each = 0x0101010101010101
	for ; at <= len(text)-headSize; at += headSize {
		first, second := wordsAt(text, at)
		first, second = first^'"'*each, second^'"'*each
		// The XOR makes a matching byte zero, and subtracting one then sets its top bit. The borrow may mark later bytes too,
		// but only the first counts.
		if found := (first - each) &^ first & (0x80 * each); found != 0 {
			return at + bits.TrailingZeros64(found)/8
		}
		if found := (second - each) &^ second & (0x80 * each); found != 0 {
			return at + wordSize + bits.TrailingZeros64(found)/8
		}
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
