package sponsor

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"swapd/delivery"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

// The draft's bounds on one session, in MB and minutes.
const (
	maxVolume   = 1000
	maxDuration = 1440
)

// ErrTerms is wrapped by the errors of a campaign that cannot be added.
var ErrTerms = errors.New("invalid campaign")

const (
	errExists    = cmdlog.Refusal("a campaign with that sponsorId and campaignId exists")
	errCompleted = cmdlog.Refusal("the campaign is completed")
)

var (
	sponsorPattern  = regexp.MustCompile(`^[a-zA-Z0-9._%+-]{1,64}@[a-zA-Z0-9.-]{1,190}\.[a-zA-Z]{2,63}$`)
	campaignPattern = regexp.MustCompile(`^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}@[a-zA-Z0-9.-]{1,190}\.[a-zA-Z]{2,63}$`)
)

// Name identifies a campaign.
type Name struct {
	SponsorID  string `json:"sponsorId"`
	CampaignID string `json:"campaignId"`
}

func (n Name) key() []byte {
	return append(store.Name(strings.ToLower(n.SponsorID)), store.Name(strings.ToLower(n.CampaignID))...)
}

func (n Name) check() error {
	switch {
	case !sponsorPattern.MatchString(n.SponsorID):
		return errors.New("sponsorId must look like acme@sponsor.example.com")
	case !campaignPattern.MatchString(n.CampaignID):
		return errors.New("campaignId must be a UUID, then @ and a domain")
	}
	return nil
}

// Terms are what a sponsor has contracted. Volumes are in MB of 1,000,000 bytes, and durations in minutes.
type Terms struct {
	Name
	// Client is the API client that owns it.
	Client          string       `json:"client"`
	Type            string       `json:"campaignType"`
	Contracted      int64        `json:"contractedDataVolume,omitzero"`
	Start           ident.Millis `json:"startTime"`
	End             ident.Millis `json:"endTime"`
	DefaultVolume   int64        `json:"defaultDataVolume"`
	DefaultDuration int64        `json:"defaultDuration"`
}

func (t *Terms) prepaid() bool { return t.Type == "prepaid" }

// Add onboards a campaign.
func (s *Service) Add(t Terms) error {
	err := t.check()
	switch {
	case err != nil:
	case t.Client == "" || len(t.Client) > 256:
		err = errors.New("client must name the API client that owns the campaign")
	case !t.prepaid() && t.Type != "postpaid":
		err = errors.New("campaignType must be prepaid or postpaid")
	case t.Contracted < 0 || t.Contracted > 1e12 || t.prepaid() && t.Contracted == 0:
		err = errors.New("contractedDataVolume must be from 1 to 1,000,000,000,000 MB")
	case t.Start <= 0 || t.End <= t.Start:
		err = errors.New("startTime and endTime are required, in that order")
	case t.DefaultVolume < 1 || t.DefaultVolume > maxVolume:
		err = errors.New("defaultDataVolume must be from 1 to 1000 MB")
	case t.DefaultDuration < 1 || t.DefaultDuration > maxDuration:
		err = errors.New("defaultDuration must be from 1 to 1440 minutes")
	default:
		return s.add(t)
	}
	return fmt.Errorf("%w: %w", ErrTerms, err)
}

type campaign struct {
	Terms
	Paused bool `json:"paused,omitzero"`
	// Consumed is the bytes that sessions have used, and Reserved those that active ones may still use.
	Consumed int64    `json:"consumed,omitzero"`
	Reserved int64    `json:"reserved,omitzero"`
	Active   int64    `json:"active,omitzero"`
	Alerts   alerts   `json:"alerts,omitzero"`
	Fired    []string `json:"fired,omitzero"`
}

// alerts is what the sponsor wants to hear of, and where.
type alerts struct {
	Sink   delivery.Sink `json:"sink"`
	Wanted []string      `json:"wanted"`
}

// The alerts, spelled as the draft's schema spells them.
const (
	alertThreshold = "DATA_VOLUME_THRESHOLD_EXCEEDED (80%)"
	alertExhausted = "DATA_VOLUME_EXHASTED"
	alertExpired   = "CAMPAIGN_EXPIRED"
)

func (c *campaign) available() int64 { return c.Contracted*megabyte - c.Consumed - c.Reserved }

// exhausted is true once what is left would not make the smallest session.
func (c *campaign) exhausted() bool { return c.prepaid() && c.Active == 0 && c.available() < megabyte }

func (c *campaign) completed(now ident.Millis) bool { return c.exhausted() || now >= c.End }

func (s *Service) applyAdd(tx *store.Tx, t Terms) error {
	if _, exists := campaigns.Get(tx, t.key()); exists {
		return errExists
	}
	campaigns.Put(tx, t.key(), campaign{Terms: t})
	s.setTimer(tx, timerKey(t.End, 0, t.key()))
	return nil
}

// saveCampaign stores a campaign, and queues the alerts that have come due.
func (s *Service) saveCampaign(tx *store.Tx, c *campaign, now ident.Millis) {
	due := map[string]bool{
		alertThreshold: c.prepaid() && c.Consumed >= c.Contracted*megabyte/5*4,
		alertExhausted: c.exhausted(),
		alertExpired:   now >= c.End,
	}
	for _, alert := range c.Alerts.Wanted {
		if due[alert] && !slices.Contains(c.Fired, alert) {
			c.Fired = append(c.Fired, alert)
			s.config.Outbox.Enqueue(tx, alertMessage(c, alert, now))
		}
	}
	campaigns.Put(tx, c.key(), *c)
}

type manageCommand struct {
	Name
	Pause bool         `json:"pause"`
	At    ident.Millis `json:"at"`
}

func applyManage(tx *store.Tx, m manageCommand) error {
	c, _ := campaigns.Get(tx, m.key())
	if c.completed(m.At) {
		return errCompleted
	}
	c.Paused = m.Pause
	campaigns.Put(tx, m.key(), c)
	return nil
}

type alertsCommand struct {
	Name
	Alerts alerts       `json:"alerts"`
	At     ident.Millis `json:"at"`
}

func (s *Service) applyAlerts(tx *store.Tx, w alertsCommand) error {
	c, _ := campaigns.Get(tx, w.key())
	if c.completed(w.At) {
		return errCompleted
	}
	c.Alerts = w.Alerts
	s.saveCampaign(tx, &c, w.At)
	return nil
}
