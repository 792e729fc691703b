package kyc

import (
	"net/http"
	"strconv"
	"time"

	"swapd/internal/camara"
)

type ageRequest struct {
	PhoneNumber            *string         `json:"phoneNumber"`
	AgeThreshold           *camara.Integer `json:"ageThreshold"`
	IncludeContentLock     bool            `json:"includeContentLock"`
	IncludeParentalControl bool            `json:"includeParentalControl"`
	Identity
}

type ageResponse struct {
	AgeCheck           string `json:"ageCheck"`
	VerifiedStatus     *bool  `json:"verifiedStatus,omitzero"`
	IdentityMatchScore *int   `json:"identityMatchScore,omitzero"`
	ContentLock        string `json:"contentLock,omitzero"`
	ParentalControl    string `json:"parentalControl,omitzero"`
}

func (d *Directory) verifyAge(c *camara.Call) error {
	request, err := camara.Decode[ageRequest](c)
	switch {
	case err != nil:
		return err
	case request.AgeThreshold == nil:
		return camara.Invalid("ageThreshold is required")
	case *request.AgeThreshold < 0 || *request.AgeThreshold > 120:
		return camara.OutOfRange("ageThreshold must be from 0 to 120")
	}
	if err := request.check(); err != nil {
		return camara.Invalid(err.Error())
	}
	stored, err := d.subject(c, request.PhoneNumber)
	if err != nil {
		return err
	}
	// Only what this API defines is scored, or its scope would open all of KYC Match.
	r := &request.Identity
	asked := Identity{
		IDDocument: r.IDDocument, Name: r.Name, GivenName: r.GivenName, FamilyName: r.FamilyName,
		MiddleNames: r.MiddleNames, FamilyNameAtBirth: r.FamilyNameAtBirth, Birthdate: r.Birthdate, Email: r.Email,
	}
	response := ageResponse{
		AgeCheck:       hasReached(stored.Birthdate.Value, int(*request.AgeThreshold), d.today()),
		VerifiedStatus: stored.VerifiedStatus, IdentityMatchScore: identityScore(&asked, &stored.Identity),
	}
	if request.IncludeContentLock {
		response.ContentLock = trueFalseOrUnknown(stored.ContentLock)
	}
	if request.IncludeParentalControl {
		response.ParentalControl = trueFalseOrUnknown(stored.ParentalControl)
	}
	c.Outcome = response.AgeCheck
	return camara.Respond(c, http.StatusOK, response)
}

// hasReached puts the birthday of 29 February on 1 March in the years that lack it.
func hasReached(birthdate string, years int, today string) string {
	born, err := time.Parse(time.DateOnly, birthdate)
	if err != nil {
		return notAvailable
	}
	return strconv.FormatBool(born.AddDate(years, 0, 0).Format(time.DateOnly) <= today)
}

// identityScore is the mean over the attributes that both sides have, or nil. One without a score of its
// own counts all or nothing.
func identityScore(asked, stored *Identity) *int {
	var sum, count int
	for _, a := range attributes {
		if a.of(asked).Value == "" {
			continue
		}
		if score, known := a.compare(asked, stored); known {
			count++
			if a.scored || score == identical {
				sum += score
			}
		}
	}
	if count == 0 {
		return nil
	}
	return new(sum / count)
}

func trueFalseOrUnknown(flag *bool) string {
	if flag == nil {
		return notAvailable
	}
	return strconv.FormatBool(*flag)
}
