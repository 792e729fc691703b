package main

import (
	"bytes"
	"fmt"
	"io"

	"github.com/go-json-experiment/json"

	"swapd/internal/neighbours/sponsor"
	"swapd/internal/operate/admin"
)

type campaignCommand struct {
	Add campaignAdd `cmd:"" help:"Onboard a campaign from JSON."`
}

type campaignAdd struct {
	File   string `arg:"" help:"The campaign's terms; - is standard input."`
	Target target `embed:""`
}

func (campaignAdd) Help() string {
	return `Volumes are in MB and durations in minutes. Example:

	swapd campaign add - <<END
	{"sponsorId": "acme@example.com", "campaignId": "123e4567-e89b-12d3-a456-426614174000@example.com",
	 "client": "acme", "campaignType": "prepaid", "contractedDataVolume": 2000,
	 "startTime": "2027-01-01T00:00:00Z", "endTime": "2027-02-01T00:00:00Z",
	 "defaultDataVolume": 50, "defaultDuration": 10}
	END`
}

func (c *campaignAdd) Run(s *session) error {
	const limit = 64 << 10
	in, _, err := s.open(c.File)
	if err != nil {
		return err
	}
	defer func() { _ = in.Close() }()
	var terms sponsor.Terms
	data, err := io.ReadAll(io.LimitReader(in, limit+1))
	if len(data) > limit {
		return fmt.Errorf("%s is over the limit of 64 KiB", c.File)
	}
	if err == nil {
		err = json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &terms, json.RejectUnknownMembers(true))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.File, err)
	}
	return show(s, c.Target, format{}, admin.AddCampaign, terms, func(admin.None) error {
		return s.println("Added " + terms.CampaignID + " for " + terms.Client + ".")
	})
}
