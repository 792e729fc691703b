package ident

import (
	"bytes"
	"encoding/binary"
	"unicode"
)

// decimal reads text that is all digits, and no more than 16.
func decimal(text []byte) (value uint64, ok bool) {
	if len(text) < 8 || len(text) > 16 {
		for _, c := range text {
			if c < '0' || c > '9' {
				return 0, false
			}
			value = value*10 + uint64(c-'0')
		}
		return value, len(text) < 8
	}
	// Three identifiers per record make this the hottest code of ingest, so it reads two words of eight
	// digits. They overlap, and the digits that the first shares with the second are shifted out of it.
	const each = 0x0101010101010101
	high, low := binary.LittleEndian.Uint64(text)^('0'*each), binary.LittleEndian.Uint64(text[len(text)-8:])^('0'*each)
	if (high|low|(high+6*each)|(low+6*each))&(0xf0*each) != 0 {
		return 0, false
	}
	return eightDigits(high<<(8*(16-len(text))))*1e8 + eightDigits(low), true
}

// eightDigits takes one in each byte, the most significant in the lowest.
func eightDigits(word uint64) uint64 {
	// Each multiplication joins neighbours: digits to pairs, those to fours, and those to the whole.
	word = word * (10<<8 + 1) >> 8 & 0x00ff00ff00ff00ff
	word = word * (100<<16 + 1) >> 16 & 0x0000ffff0000ffff
	return word * (10000<<32 + 1) >> 32
}

// appendDigits appends the digits of text without the separators that people put between them.
func appendDigits(digits, text []byte) ([]byte, bool) {
	for _, r := range string(text) {
		switch {
		case r >= '0' && r <= '9':
			digits = append(digits, byte(r))
		case r == '.' || r == '(' || r == ')' || r == '/' || unicode.IsSpace(r) || unicode.Is(unicode.Pd, r):
		default:
			return nil, false
		}
	}
	return digits, true
}

func cutPrefixFold(text []byte, prefix string) []byte {
	if len(text) >= len(prefix) && bytes.EqualFold(text[:len(prefix)], []byte(prefix)) {
		return text[len(prefix):]
	}
	return text
}
