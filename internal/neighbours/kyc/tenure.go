package kyc

import (
	"net/http"
	"strconv"

	"swapd/internal/camara"
)

type tenureRequest struct {
	PhoneNumber *string `json:"phoneNumber"`
	TenureDate  string  `json:"tenureDate"`
}

type tenureResponse struct {
	TenureDateCheck bool   `json:"tenureDateCheck"`
	ContractType    string `json:"contractType,omitzero"`
}

func (d *Directory) checkTenure(c *camara.Call) error {
	request, err := camara.Decode[tenureRequest](c)
	switch {
	case err != nil:
		return err
	case checkDate(request.TenureDate) != nil:
		return camara.Invalid("tenureDate is required, and " + errDate.Error())
	case request.TenureDate > d.today():
		return camara.OutOfRange("tenureDate must not be in the future")
	}
	stored, err := d.subject(c, request.PhoneNumber)
	if err != nil {
		return err
	}
	if stored.TenureStart == "" {
		return camara.NotApplicable("the operator has no start of tenure for this phone number")
	}
	response := tenureResponse{stored.TenureStart <= request.TenureDate, stored.ContractType}
	c.Outcome = strconv.FormatBool(response.TenureDateCheck)
	return camara.Respond(c, http.StatusOK, response)
}
