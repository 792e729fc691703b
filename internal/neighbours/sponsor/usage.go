package sponsor

import (
	"bytes"
	"cmp"
	"errors"
	"net/http"
	"strconv"

	"github.com/google/uuid"

	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
	"swapd/internal/storage/store"
)

// usage is the charging system's count for a session so far. It is cumulative, so the largest wins, and
// repeats and late reports change nothing.
type usage struct {
	ID           uuid.UUID `json:"id"`
	Total        int64     `json:"total"`
	Deregistered bool      `json:"deregistered,omitzero"`
}

type usageCommand struct {
	Usages []usage      `json:"usages"`
	At     ident.Millis `json:"at"`
}

var usageColumns = []sheet.Column{{Names: []string{"sessionId"}}, {Names: []string{"totalBytes"}}, {Names: []string{"deregistered"}}}

func (s *Service) postUsage(c *camara.Call) error {
	body, err := c.Bulk()
	if err == nil {
		err = s.log.Sync(c.Request().Context())
	}
	if err != nil {
		return err
	}
	var outcome sheet.Outcome
	rows := sheet.Flatten(sheet.JSONRecords(bytes.NewReader(body)), usageColumns)
	write := func(usages []usage) error { return s.report(usageCommand{usages, ident.Now()}) }
	if outcome.Accepted, err = sheet.Load(rows, s.parseUsage, write, outcome.Reject); err != nil {
		return err
	}
	return camara.Respond(c, http.StatusOK, outcome)
}

func (s *Service) parseUsage(cells [][]byte) (u usage, err error) {
	u.ID, _ = uuid.ParseBytes(cells[0])
	if _, known, err := sessions.Read(s.log.DB(), u.ID[:]); err != nil || !known {
		return u, cmp.Or(err, errors.New("sessionId names no session"))
	}
	u.Deregistered = string(cells[2]) == "true"
	if cells[2] != nil && !u.Deregistered && string(cells[2]) != "false" {
		return u, errors.New("deregistered must be true or false")
	}
	if cells[1] != nil || !u.Deregistered {
		if u.Total, err = strconv.ParseInt(string(cells[1]), 10, 64); err != nil || u.Total < 0 {
			return u, errors.New("totalBytes must be a whole number, 0 or more")
		}
	}
	return u, nil
}

// applyUsage ignores a session that has ended: what it had left may be reserved by another by now.
func (s *Service) applyUsage(tx *store.Tx, r usageCommand) error {
	for _, u := range r.Usages {
		sess, ok := sessions.Get(tx, u.ID[:])
		if !ok || sess.Reason != "" {
			continue
		}
		if more := min(u.Total, sess.Volume) - sess.Consumed; more > 0 {
			sess.Consumed += more
			sessions.Put(tx, sess.ID[:], sess)
			c, _ := campaigns.Get(tx, sess.Campaign.key())
			c.Consumed += more
			c.Reserved -= more
			s.saveCampaign(tx, &c, r.At)
		}
		if sess.Consumed == sess.Volume {
			s.end(tx, &sess, usedUp, r.At, r.At)
		} else if u.Deregistered {
			s.end(tx, &sess, deregistered, r.At, r.At)
		}
	}
	return nil
}
