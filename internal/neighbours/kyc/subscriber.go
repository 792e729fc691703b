// Package kyc serves CAMARA's KYC Match, Age Verification and Tenure from the operator's subscriber data.
//
// That data is sealed at rest and never leaves through the public API: answers say only how it compares.
package kyc

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"swapd/internal/ident"
)

// maxValue is the most bytes in one attribute.
const maxValue = 512

// Identity is the attributes of KYC Match. An empty one is not known, or not asked about.
type Identity struct {
	IDDocument           Text `json:"idDocument,omitzero"`
	IDDocumentType       Text `json:"idDocumentType,omitzero"`
	IDDocumentExpiryDate Text `json:"idDocumentExpiryDate,omitzero"`
	Name                 Text `json:"name,omitzero"`
	GivenName            Text `json:"givenName,omitzero"`
	FamilyName           Text `json:"familyName,omitzero"`
	NameKanaHankaku      Text `json:"nameKanaHankaku,omitzero"`
	NameKanaZenkaku      Text `json:"nameKanaZenkaku,omitzero"`
	MiddleNames          Text `json:"middleNames,omitzero"`
	FamilyNameAtBirth    Text `json:"familyNameAtBirth,omitzero"`
	Address              Text `json:"address,omitzero"`
	StreetName           Text `json:"streetName,omitzero"`
	StreetNumber         Text `json:"streetNumber,omitzero"`
	PostalCode           Text `json:"postalCode,omitzero"`
	Region               Text `json:"region,omitzero"`
	Locality             Text `json:"locality,omitzero"`
	Country              Text `json:"country,omitzero"`
	HouseNumberExtension Text `json:"houseNumberExtension,omitzero"`
	Birthdate            Text `json:"birthdate,omitzero"`
	Email                Text `json:"email,omitzero"`
	Gender               Text `json:"gender,omitzero"`
	CityOfBirth          Text `json:"cityOfBirth,omitzero"`
	CountryOfBirth       Text `json:"countryOfBirth,omitzero"`
	Nationality          Text `json:"nationality,omitzero"`
}

// Subscriber is what the operator knows of a line's holder.
type Subscriber struct {
	Line ident.Number `json:"phoneNumber"`
	Identity
	TenureStart     string `json:"tenureStart,omitzero"`
	ContractType    string `json:"contractType,omitzero"`
	VerifiedStatus  *bool  `json:"verifiedStatus,omitzero"`
	ContentLock     *bool  `json:"contentLock,omitzero"`
	ParentalControl *bool  `json:"parentalControl,omitzero"`
}

// attribute says how one member of Identity is checked and compared.
type attribute struct {
	name     string
	of       func(*Identity) *Text
	synonyms []string // As a column's title.
	// scored says that a "false" comes with a similarity.
	scored   bool
	isDate   bool
	numeric  bool // It may arrive as a JSON number.
	choices  []string
	folding  func(string) string
	composed func(*Identity) []string // Its spellings from other attributes, if it is not stored itself.
}

var attributes = []attribute{
	{name: "idDocument", of: func(i *Identity) *Text { return &i.IDDocument }, synonyms: []string{"idNumber", "documentNumber"}},
	{name: "idDocumentType", of: func(i *Identity) *Text { return &i.IDDocumentType }, choices: []string{
		"passport", "national_id_card", "residence_permit", "diplomatic_id", "driver_licence", "social_security_id", "other",
	}},
	{name: "idDocumentExpiryDate", of: func(i *Identity) *Text { return &i.IDDocumentExpiryDate }, isDate: true},
	{name: "name", of: func(i *Identity) *Text { return &i.Name }, scored: true, composed: fullNames, synonyms: []string{"fullName"}},
	{name: "givenName", of: func(i *Identity) *Text { return &i.GivenName }, scored: true, synonyms: []string{"firstName", "forename"}},
	{name: "familyName", of: func(i *Identity) *Text { return &i.FamilyName }, scored: true, synonyms: []string{"lastName", "surname"}},
	{name: "nameKanaHankaku", of: func(i *Identity) *Text { return &i.NameKanaHankaku }, scored: true},
	{name: "nameKanaZenkaku", of: func(i *Identity) *Text { return &i.NameKanaZenkaku }, scored: true},
	{name: "middleNames", of: func(i *Identity) *Text { return &i.MiddleNames }, scored: true, synonyms: []string{"middleName"}},
	{name: "familyNameAtBirth", of: func(i *Identity) *Text { return &i.FamilyNameAtBirth }, scored: true, synonyms: []string{"birthName"}},
	{name: "address", of: func(i *Identity) *Text { return &i.Address }, scored: true, composed: addresses, folding: foldAddress},
	{name: "streetName", of: func(i *Identity) *Text { return &i.StreetName }, scored: true, synonyms: []string{"street"}},
	{name: "streetNumber", of: func(i *Identity) *Text { return &i.StreetNumber }, scored: true, numeric: true, folding: foldAddress, synonyms: []string{"houseNumber"}},
	{name: "postalCode", of: func(i *Identity) *Text { return &i.PostalCode }, numeric: true, synonyms: []string{"postcode", "zip", "zipCode"}},
	{name: "region", of: func(i *Identity) *Text { return &i.Region }, scored: true},
	{name: "locality", of: func(i *Identity) *Text { return &i.Locality }, scored: true, synonyms: []string{"city", "town"}},
	{name: "country", of: func(i *Identity) *Text { return &i.Country }},
	{name: "houseNumberExtension", of: func(i *Identity) *Text { return &i.HouseNumberExtension }, folding: foldAddress},
	{name: "birthdate", of: func(i *Identity) *Text { return &i.Birthdate }, isDate: true, synonyms: []string{"dateOfBirth", "dob"}},
	{name: "email", of: func(i *Identity) *Text { return &i.Email }, scored: true, folding: foldEmail, synonyms: []string{"emailAddress"}},
	{name: "gender", of: func(i *Identity) *Text { return &i.Gender }, choices: []string{"MALE", "FEMALE", "OTHER"}},
	{name: "cityOfBirth", of: func(i *Identity) *Text { return &i.CityOfBirth }, scored: true},
	{name: "countryOfBirth", of: func(i *Identity) *Text { return &i.CountryOfBirth }},
	{name: "nationality", of: func(i *Identity) *Text { return &i.Nationality }},
}

var errDate = errors.New("must be a date such as 1990-01-31")

func checkDate(text string) error {
	if _, err := time.Parse(time.DateOnly, text); err != nil {
		return errDate
	}
	return nil
}

// check holds an identity to the schema.
func (i *Identity) check() error {
	for _, a := range attributes {
		var err error
		switch text := *a.of(i); {
		case text.Value == "":
		case len(text.Value) > maxValue:
			err = fmt.Errorf("is over the limit of %d bytes", maxValue)
		case text.wasNumber && !a.numeric:
			err = errors.New("must be a string")
		case a.isDate:
			err = checkDate(text.Value)
		case a.choices != nil && !slices.Contains(a.choices, text.Value):
			err = errors.New("must be one of " + strings.Join(a.choices, ", "))
		case a.name == "email" && !strings.Contains(text.Value, "@"):
			err = errors.New("must be an email address")
		}
		if err != nil {
			return fmt.Errorf("%s %w", a.name, err)
		}
	}
	return nil
}

// sameHolder reports whether two records of a line are about one person. The start of tenure decides; a
// name or a document can change in a lifetime, and counts only where nothing better is known.
func sameHolder(a, b *Subscriber) bool {
	for _, pair := range [][2]string{
		{a.TenureStart, b.TenureStart}, {a.Birthdate.Value, b.Birthdate.Value}, {a.IDDocument.Value, b.IDDocument.Value},
		{a.Name.Value, b.Name.Value}, {a.GivenName.Value + a.FamilyName.Value, b.GivenName.Value + b.FamilyName.Value},
	} {
		if pair[0] != "" && pair[1] != "" {
			return fold(pair[0]) == fold(pair[1])
		}
	}
	return true
}
