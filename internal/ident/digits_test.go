package ident

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDecimalAgreesWithStrconvForAnyByteAtAnyPlace(t *testing.T) {
	for size := 1; size <= 16; size++ {
		for at := range size {
			for c := range 256 {
				text := []byte("9081726354453627")[:size]
				text[at] = byte(c)
				want, err := strconv.ParseUint(string(text), 10, 64)
				if got, ok := decimal(text); ok != (err == nil) || got != want {
					t.Fatalf("%q: got %d, %v", text, got, ok)
				}
			}
		}
	}
	_, ok := decimal([]byte("12345678901234567"))
	require.False(t, ok)
}
