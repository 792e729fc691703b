package ident

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestARememberedMinuteChangesNoTimeForAnyByteAtAnyPlace(t *testing.T) {
	const example = "2026-11-23T19:48:57.309Z"
	for i := range len(example) * 256 {
		text := []byte(example)
		text[i/256] = byte(i)
		var r TimeReader
		for _, next := range [][]byte{[]byte(example), text, text, []byte(example)} {
			want, wantPlain := PlainTime(next)
			if got, plain := r.Read(next); plain != wantPlain || plain && got != want {
				t.Fatalf("%q near %q: got %d, %v", next, text, got, plain)
			}
		}
	}
}

func TestFreeRADIUSTimesAgreeWithTheParserForAnyByteAtAnyPlace(t *testing.T) {
	const layout = "Jan _2 2006 15:04:05 UTC"
	for _, example := range []string{"Jun 23 2028 19:48:57 UTC", "Mar  1 2026 23:59:59 UTC"} {
		taken := 0
		for i := range len(example) * 256 {
			text := []byte(example)
			text[i/256] = byte(i)
			if got, ok := PlainTime(text); ok {
				want, err := time.Parse(layout, string(text))
				require.NoError(t, err)
				require.Equal(t, At(want), got, "%s", text)
				taken++
			}
		}
		require.Greater(t, taken, 70)
	}
}
