package sponsor

import (
	"errors"
	"net/http"
	"strings"

	"github.com/google/uuid"

	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// ownedTwoLegged is ownedCampaign for the operations that concern every subscriber of a campaign.
func (s *Service) ownedTwoLegged(c *camara.Call, name Name) (campaign, error) {
	if err := c.TwoLegged(); err != nil {
		return campaign{}, err
	}
	return s.ownedCampaign(c, name)
}

type campaignStatus struct {
	Name
	Status           string       `json:"status"`
	StartTime        ident.Millis `json:"startTime"`
	EndTime          ident.Millis `json:"endTime"`
	Type             string       `json:"campaignType"`
	Contracted       int64        `json:"contractedDataVolume,omitzero"`
	Used             int64        `json:"usedDataVolume"`
	Remaining        *int64       `json:"remainingDataVolume,omitzero"`
	CompletionReason string       `json:"completionReason"`
}

func (s *Service) campaignStatus(c *camara.Call) error {
	camp, err := s.ownedTwoLegged(c, nameInPath(c))
	if err != nil {
		return err
	}
	status := campaignStatus{
		Name: camp.Name, Status: "active", StartTime: camp.Start, EndTime: camp.End, Type: camp.Type,
		Used: megabytesUp(camp.Consumed + camp.Reserved), CompletionReason: "not_available",
	}
	if camp.prepaid() {
		status.Contracted = camp.Contracted
		status.Remaining = new(camp.available() / megabyte)
	}
	switch now := ident.Now(); {
	case camp.exhausted():
		status.Status = "completed"
		status.CompletionReason = "data_exhausted"
	case now >= camp.End:
		status.Status = "completed"
		status.CompletionReason = "time_expired"
	case camp.Paused:
		status.Status = "paused"
	case now < camp.Start:
		status.Status = "not_available"
	}
	return camara.Respond(c, http.StatusOK, status)
}

type activeSession struct {
	SessionID   uuid.UUID    `json:"sessionId"`
	PhoneNumber ident.Number `json:"phoneNumber,omitzero"`
}

func (s *Service) activeSessions(c *camara.Call) error {
	camp, err := s.ownedTwoLegged(c, nameInPath(c))
	if err != nil {
		return err
	}
	var all []activeSession
	err = s.log.DB().View(func(tx *store.Tx) error {
		for key, line := range active.Prefixed(tx, camp.key()) {
			all = append(all, activeSession{uuid.UUID(key[len(key)-16:]), ident.NumberIn(line)})
		}
		return nil
	})
	if err != nil {
		return err
	}
	return camara.Respond(c, http.StatusOK, struct {
		Name
		Sessions []activeSession `json:"activeSponsorships"`
		Count    int             `json:"totalCount"`
	}{camp.Name, all, len(all)})
}

type alertRequest struct {
	WebhookURL    string `json:"webhookUrl"`
	CallbackToken string `json:"callbackToken"`
	Threshold     *bool  `json:"alertDataVolumeThresholds"`
	Exhausted     *bool  `json:"dataVolumeExhausted"`
	Expiry        *bool  `json:"campaignExpiryNotification"`
}

// wanted is all three if the request names none.
func (r *alertRequest) wanted() (all []string) {
	flags := []*bool{r.Threshold, r.Exhausted, r.Expiry}
	names := []string{alertThreshold, alertExhausted, alertExpired}
	if r.Threshold == nil && r.Exhausted == nil && r.Expiry == nil {
		return names
	}
	for i, flag := range flags {
		if flag != nil && *flag {
			all = append(all, names[i])
		}
	}
	return all
}

type result struct {
	Name
	Result    string       `json:"requestResult"`
	StartTime ident.Millis `json:"startTime,omitzero"`
	Status    string       `json:"status,omitzero"`
}

func respondUnlessCompleted(c *camara.Call, err error, r result) error {
	switch {
	case errors.Is(err, errCompleted):
		return camara.Invalid("the campaign is completed, and cannot be changed")
	case err != nil:
		return err
	}
	return camara.Respond(c, http.StatusOK, r)
}

func (s *Service) subscribeToAlerts(c *camara.Call) error {
	request, err := camara.Decode[alertRequest](c)
	if err != nil {
		return err
	}
	sink, err := s.webhook(c, request.WebhookURL, request.CallbackToken)
	if err != nil {
		return err
	}
	camp, err := s.ownedTwoLegged(c, nameInPath(c))
	if err == nil {
		err = s.setAlerts(alertsCommand{camp.Name, alerts{sink, request.wanted()}, ident.Now()})
	}
	return respondUnlessCompleted(c, err, result{Name: camp.Name, Result: "Campaign notifications subscription - SUCCESS"})
}

type manageRequest struct {
	Name
	Action string `json:"action"`
}

func (s *Service) manageCampaign(c *camara.Call) error {
	request, err := camara.Decode[manageRequest](c)
	if err != nil {
		return err
	}
	action := strings.ToLower(request.Action) // The draft's schema has lower case, and its prose upper.
	if action != "pause" && action != "resume" {
		return camara.Invalid("action must be pause or resume")
	}
	camp, err := s.ownedTwoLegged(c, request.Name)
	if err == nil {
		err = s.manage(manageCommand{camp.Name, action == "pause", ident.Now()})
	}
	done := action + "d"
	return respondUnlessCompleted(c, err, result{camp.Name, "CAMPAIGN " + strings.ToUpper(done) + " SUCCESSFULLY", camp.Start, done})
}
