package kyc

import (
	"math"
	"strings"
	"unicode"

	"github.com/hbollon/go-edlib"
)

// identical is the score of values that match.
const identical = 100

// compare scores what was asked against what is stored. It reports false if that is not known.
func (a *attribute) compare(asked, stored *Identity) (score int, known bool) {
	spellings := []string{a.of(stored).Value}
	if spellings[0] == "" {
		spellings = nil
		if a.composed != nil {
			spellings = a.composed(stored)
		}
	}
	folding := a.folding
	if folding == nil {
		folding = fold
	}
	question := *a.of(asked)
	want := folding(question.Value)
	for _, spelling := range spellings {
		have := folding(spelling)
		if want != "" && (have == want || question.wasNumber && strings.TrimLeft(have, "0") == want) {
			return identical, true
		}
		score = max(score, min(identical-1, int(math.Round(100*float64(edlib.JaroWinklerSimilarity(want, have))))))
	}
	return score, len(spellings) > 0
}

func join(parts ...Text) string {
	var words []string
	for _, part := range parts {
		words = append(words, part.Value)
	}
	return strings.Join(words, " ")
}

func fullNames(i *Identity) []string {
	if i.GivenName.Value == "" || i.FamilyName.Value == "" {
		return nil
	}
	names := []string{join(i.GivenName, i.MiddleNames, i.FamilyName), join(i.GivenName, i.FamilyName)}
	if strings.ContainsFunc(i.FamilyName.Value, writesFamilyFirst) {
		names = append(names, join(i.FamilyName, i.GivenName))
	}
	return names
}

func writesFamilyFirst(r rune) bool {
	return unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul)
}

// addresses has the number after the street and before it, alone and with the town.
func addresses(i *Identity) (all []string) {
	if i.StreetName.Value == "" || i.StreetNumber.Value == "" {
		return nil
	}
	for _, street := range []string{
		join(i.StreetName, i.StreetNumber, i.HouseNumberExtension), join(i.StreetName, i.StreetNumber),
		join(i.StreetNumber, i.HouseNumberExtension, i.StreetName), join(i.StreetNumber, i.StreetName),
	} {
		all = append(all, street, street+" "+i.Locality.Value,
			street+" "+join(i.PostalCode, i.Locality), street+" "+join(i.Locality, i.PostalCode))
	}
	return all
}
