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

// compareForAnyByte tries each byte at each place of an example. Whatever read takes, parse must read alike. It returns how
// many texts read took.
func compareForAnyByte(t *testing.T, example string, read func([]byte) (Millis, bool), parse func([]byte) (Millis, error)) (taken int) {
	for i := range len(example) * 256 {
		text := []byte(example)
		text[i/256] = byte(i)
		if got, ok := read(text); ok {
			want, err := parse(text)
			require.NoError(t, err)
			require.Equal(t, want, got, "%s", text)
			taken++
		}
	}
	return taken
}

func TestThePlainPathAgreesWithTheParserForAnyByteAtAnyPlace(t *testing.T) {
	parse := func(text []byte) (at Millis, err error) {
		err = at.UnmarshalText(text)
		return at, err
	}
	for _, example := range []string{"2026-11-23T19:48:57.309Z", "2026-11-23T19:48:57Z"} {
		require.Greater(t, compareForAnyByte(t, example, rfc3339Time, parse), 80)
	}
}

func TestFreeRADIUSTimesAgreeWithTheParserForAnyByteAtAnyPlace(t *testing.T) {
	parse := func(text []byte) (Millis, error) {
		parsed, err := time.Parse("Jan _2 2006 15:04:05 UTC", string(text))
		return At(parsed), err
	}
	for _, example := range []string{"Jun 23 2028 19:48:57 UTC", "Mar  1 2026 23:59:59 UTC"} {
		require.Greater(t, compareForAnyByte(t, example, PlainTime, parse), 70)
	}
}
