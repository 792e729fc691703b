package kyc

import (
	"bytes"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"swapd/internal/camara"
)

// Text is an attribute's value.
type Text struct {
	Value     string
	wasNumber bool // So it may have lost leading zeros.
}

// MarshalText writes the value.
func (t Text) MarshalText() ([]byte, error) { return []byte(t.Value), nil }

// UnmarshalJSON takes a string, or the digits of a number.
func (t *Text) UnmarshalJSON(data []byte) error {
	if len(bytes.Trim(data, "0123456789")) == 0 {
		*t = Text{string(data), true}
		return nil
	}
	plain, err := jsontext.AppendUnquote(nil, data)
	if err != nil || len(plain) == 0 {
		return camara.Expected("a string that is not empty")
	}
	*t = Text{Value: string(plain)}
	return nil
}

// plainLatin spells the Latin letters that have no accent to take off.
var plainLatin = strings.NewReplacer("æ", "ae", "œ", "oe", "ø", "o", "đ", "d", "ð", "d", "ł", "l", "þ", "th", "ı", "i", "ħ", "h", "ʼ", "'", "ʻ", "'")

// foldLetters levels case, character width and Latin accents. Other scripts keep their marks, which there
// tell letters apart: ガ is not カ, and й is not и.
func foldLetters(text string) string {
	latin := false
	return norm.NFC.String(plainLatin.Replace(strings.Map(func(r rune) rune {
		if !unicode.Is(unicode.Mn, r) {
			latin = unicode.Is(unicode.Latin, r) || r == ' ' // A spacing accent, such as ´, becomes a space and a mark.
		} else if latin {
			return -1
		}
		return r
	}, norm.NFKD.String(cases.Fold().String(norm.NFKC.String(text))))))
}

func isWordPart(r rune) bool { return unicode.In(r, unicode.L, unicode.N, unicode.M) }

// fold levels spacing and punctuation too.
func fold(text string) string {
	return strings.Join(strings.FieldsFunc(foldLetters(text), func(r rune) bool { return !isWordPart(r) }), "")
}

// foldAddress is fold, but keeps numbers apart: 1-23 is not 12-3.
func foldAddress(text string) string {
	var out strings.Builder
	var last rune
	for _, word := range strings.FieldsFunc(foldLetters(text), func(r rune) bool { return !isWordPart(r) }) {
		runes := []rune(word)
		if unicode.IsDigit(last) && unicode.IsDigit(runes[0]) {
			out.WriteByte('-')
		}
		out.WriteString(word)
		last = runes[len(runes)-1]
	}
	return out.String()
}

// foldEmail keeps punctuation: with a dot elsewhere it is someone else's mailbox.
func foldEmail(text string) string { return strings.TrimSpace(foldLetters(text)) }
