package kyc

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"

	"swapd/internal/camara"
)

type matchRequest struct {
	PhoneNumber *string `json:"phoneNumber"`
	Identity
}

func (d *Directory) match(c *camara.Call) error {
	request, err := camara.Decode[matchRequest](c)
	if err != nil {
		return err
	}
	if err := request.check(); err != nil {
		return camara.Invalid(err.Error())
	}
	if request == (matchRequest{}) {
		return camara.Invalid("the request body is empty: name the attributes to compare")
	}
	line, err := c.SubjectOrSame(request.PhoneNumber)
	if err != nil {
		return err
	}
	if request.Identity == (Identity{}) {
		return camara.Fail(http.StatusBadRequest, "KNOW_YOUR_CUSTOMER.INVALID_PARAM_COMBINATION", "name at least one attribute beside phoneNumber")
	}
	stored, err := d.find(c.Request().Context(), line)
	if err != nil {
		return err
	}
	if d.config.RequireIDDocument {
		if request.IDDocument.Value == "" {
			return camara.Fail(http.StatusForbidden, "KNOW_YOUR_CUSTOMER.ID_DOCUMENT_REQUIRED", "this operator requires idDocument")
		}
		if score, _ := attributes[0].compare(&request.Identity, &stored.Identity); score != identical {
			return camara.Fail(http.StatusForbidden, "KNOW_YOUR_CUSTOMER.ID_DOCUMENT_MISMATCH", "idDocument is not that of the line's holder")
		}
	}
	return camara.RespondRaw(c, http.StatusOK, matchResponse(&request.Identity, &stored.Identity))
}

// matchResponse has one or two members for each attribute that was asked about. All of its text is ours.
func matchResponse(asked, stored *Identity) []byte {
	var members [][]byte
	for _, a := range attributes {
		if a.of(asked).Value == "" {
			continue
		}
		score, known := a.compare(asked, stored)
		result := strconv.FormatBool(score == identical)
		if !known {
			result = notAvailable
		}
		members = append(members, fmt.Appendf(nil, `"%sMatch":"%s"`, a.name, result))
		if result == "false" && a.scored {
			members = append(members, fmt.Appendf(nil, `"%sMatchScore":%d`, a.name, score))
		}
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(members, []byte(",")))
}
