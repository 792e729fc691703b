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
	words := text[at : at+headSize : at+headSize]
	return binary.LittleEndian.Uint64(words), binary.LittleEndian.Uint64(words[wordSize:])
}

// fixedText is what a template has between two values.
type fixedText struct {
	text []byte
	head
}

func newFixedText(text []byte) fixedText { return fixedText{bytes.Clone(text), headOf(text)} }

// head has the first two words of a text, and in mask the bits of them that it fills.
type head struct{ words, mask [2]uint64 }

func headOf(text []byte) (h head) {
	var words, mask [headSize]byte
	filled := copy(words[:], text)
	copy(mask[:], bytes.Repeat([]byte{0xff}, filled))
	h.words[0], h.words[1] = wordsAt(words[:], 0)
	h.mask[0], h.mask[1] = wordsAt(mask[:], 0)
	return h
}

// beginsWith reports whether the head agrees with two words, as far as both go.
func (h *head) beginsWith(first, second uint64) bool {
	return (first^h.words[0])&h.mask[0]|(second^h.words[1])&h.mask[1] == 0
}

const (
	eachByte = 0x0101010101010101
	topBits  = 0x80 * eachByte
)

// bytesThatAre sets the top bit of the first byte that is c, and perhaps of later ones. The XOR makes that byte zero, and
// subtracting one then sets the bit. The lower bits have no meaning.
func bytesThatAre(c byte, word uint64) uint64 {
	word ^= uint64(c) * eachByte
	return (word - eachByte) &^ word
}

// nonDigits is like bytesThatAre, for bytes that are no digits.
func nonDigits(word uint64) uint64 {
	word ^= '0' * eachByte
	return (word + (0x80-10)*eachByte) | word
}

// stringEnds is like bytesThatAre, for what ends a string that has no escape.
func stringEnds(word uint64) uint64 { return bytesThatAre('"', word) | bytesThatAre('\\', word) }

// endOfString returns where the next quote or backslash is from a place on, or a place in the slack if none is before that.
func endOfString(text []byte, at int) int {
	for ; at <= len(text)-headSize; at += headSize {
		first, second := wordsAt(text, at)
		if found := stringEnds(first) & topBits; found != 0 {
			return at + bits.TrailingZeros64(found)/8
		}
		if found := stringEnds(second) & topBits; found != 0 {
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
