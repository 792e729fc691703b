package kyc

import (
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/require"
)

func answer(t *testing.T, asked, stored string) string {
	var a, s Identity
	require.NoError(t, json.Unmarshal([]byte("{"+asked+"}"), &a))
	require.NoError(t, json.Unmarshal([]byte("{"+stored+"}"), &s))
	return string(matchResponse(&a, &s))
}

func TestSpellingsOfOneValueMatch(t *testing.T) {
	for _, pair := range [][2]string{
		{`"name":"JOSE  maria O´brien-nunez"`, `"name":"José María O’Brien Núñez"`},
		{`"familyName":"Strasse Lukasz Soren"`, `"familyName":"Straße Łukasz Søren"`},
		{`"givenName":"ИВАН"`, `"givenName":"Иван"`},
		{`"nameKanaHankaku":"ﾔﾏﾀﾞ ﾀﾛｳ"`, `"nameKanaHankaku":"ヤマダ　タロウ"`},
		{`"idDocument":"ａｂ 123-456"`, `"idDocument":"AB123456"`},
		{`"postalCode":8001`, `"postalCode":"08001"`},
		{`"name":"Ann Lee"`, `"givenName":"Ann","middleNames":"Marie","familyName":"Lee"`},
		{`"name":"山田 太郎"`, `"givenName":"太郎","familyName":"山田"`},
		{`"address":"High St. 12a"`, `"streetName":"High St","streetNumber":"12","houseNumberExtension":"A"`},
		{`"address":"12 High St, Leeds"`, `"streetName":"High St","streetNumber":"12","locality":"Leeds"`},
	} {
		require.Regexp(t, `^{"\w+Match":"true"}$`, answer(t, pair[0], pair[1]), pair)
	}
}

func TestWhatDiffersDoesNotMatch(t *testing.T) {
	for _, pair := range [][2]string{
		{`"nameKanaZenkaku":"カト"`, `"nameKanaZenkaku":"ガト"`},
		{`"givenName":"Андреи"`, `"givenName":"Андрей"`},
		{`"givenName":"太郎"`, `"givenName":"次郎"`},
		{`"streetNumber":"1-23"`, `"streetNumber":"12-3"`},
		{`"email":"ann.lee@example.com"`, `"email":"annlee@example.com"`},
		{`"name":"-"`, `"name":"."`},
	} {
		require.Regexp(t, `^{"\w+Match":"false","\w+MatchScore":\d\d?}$`, answer(t, pair[0], pair[1]), pair)
	}
	// 0.961 is the textbook value for this pair.
	require.JSONEq(t, `{"givenNameMatch":"false","givenNameMatchScore":96,"nameMatch":"not_available","countryMatch":"false"}`,
		answer(t, `"givenName":"Martha","name":"Martha X","country":"ES"`, `"givenName":"Marhta","country":"EE"`))
}

func TestAgeIsRightOnTheBirthday(t *testing.T) {
	for _, c := range []struct {
		born, today string
		years       int
		want        string
	}{
		{"2008-06-15", "2026-06-14", 18, "false"}, {"2008-06-15", "2026-06-15", 18, "true"},
		{"2008-02-29", "2026-02-28", 18, "false"}, {"2008-02-29", "2026-03-01", 18, "true"}, {"2008-02-29", "2024-02-29", 16, "true"},
		{"", "2026-01-01", 0, "not_available"},
	} {
		require.Equal(t, c.want, hasReached(c.born, c.years, c.today), c)
	}
}
