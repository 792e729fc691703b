package sheet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\ufeff"

// decoded returns the text as UTF-8 with line feeds. A legacy code page that was not named is left as it
// is, since it may show only far into the file: see fromLegacy.
func decoded(in *bufio.Reader, name string) (*bufio.Reader, error) {
	found := detect(sample(in))
	if found == nil && name != "" && !startsWith(in, byteOrderMark) {
		found, _ = htmlindex.Get(name)
		if found == nil {
			found, _ = ianaindex.IANA.Encoding(name)
		}
		if found == nil {
			return nil, fmt.Errorf("--encoding %q is not known: try utf-8, windows-1252, windows-1251 or shift_jis", name)
		}
	}
	if found != nil && found != unicode.UTF8 {
		in = buffered(found.NewDecoder().Reader(in))
	}
	for startsWith(in, byteOrderMark) {
		_, _ = in.Discard(len(byteOrderMark))
	}
	start := sample(in)
	if bytes.Count(start, []byte("\r")) > 2*bytes.Count(start, []byte("\n")) {
		in = buffered(carriageReturns{in})
	}
	return in, nil
}

func detect(start []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range start {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(start, []byte("\xff\xfe\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(start, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(start, []byte("\xff\xfe")), zeros[1] > len(start)/4:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(start, []byte("\xfe\xff")), zeros[0] > len(start)/4:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// carriageReturns reads a file whose lines end as on the classic Mac.
type carriageReturns struct{ io.Reader }

func (r carriageReturns) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	for i, b := range p[:n] {
		if b == '\r' {
			p[i] = '\n'
		}
	}
	return n, err
}

var errEncoding = errors.New("the text is not UTF-8: name its encoding with --encoding, such as windows-1251 or shift_jis")

// fromLegacy reads a value that is not UTF-8 as Western European, if it looks like Latin text with a few
// accents.
func fromLegacy(cell []byte) ([]byte, error) {
	if bytes.ContainsFunc(cell, func(r rune) bool { return r >= utf8.RuneSelf && r != utf8.RuneError }) {
		return nil, errEncoding // Some of it is UTF-8, which would come out garbled.
	}
	run := 0
	for _, b := range cell {
		run++
		if b < utf8.RuneSelf {
			run = 0
		}
		if run > 2 {
			return nil, errEncoding
		}
	}
	return charmap.Windows1252.NewDecoder().Bytes(cell)
}
