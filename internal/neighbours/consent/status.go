package consent

import (
	"slices"

	"swapd/internal/auth"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Ends returns when the consent for a three-legged grant's use of an API expires, or 0.
func (l *Ledger) Ends(g *auth.Grant, api string) (ident.Millis, error) {
	f, _, err := consents.Read(l.log.DB(), g.Line.Key())
	return f.status(g.Client, g.Purpose, api, l.config.Clients.Settings(g.Client).Purposes[g.Purpose], ident.Now()).Expires, err
}

// Check says whether the subscriber allows a three-legged grant. If the grant is still to be issued, and so has no
// expiry yet, Check also sets its IssuedAfter.
func (l *Ledger) Check(g *auth.Grant) (auth.Consent, error) {
	var f lineConsents
	var revokedAt ident.Millis
	err := l.log.DB().View(func(tx *store.Tx) error {
		f, _ = consents.Get(tx, g.Line.Key())
		revokedAt, _ = erasedRevocations.Get(tx, l.hashedKey(g.Line))
		return nil
	})
	if err != nil {
		return auth.Refused, err
	}
	revokedAt = max(revokedAt, f.RevokedAt[""], f.RevokedAt[g.Client])
	if g.Expires == 0 {
		g.IssuedAfter = revokedAt
	} else if g.Issued <= revokedAt && g.IssuedAfter != revokedAt {
		return auth.Refused, nil
	}
	verdict := auth.Given
	basis := l.config.Clients.Settings(g.Client).Purposes[g.Purpose]
	for _, scope := range g.Scopes {
		switch s := f.status(g.Client, g.Purpose, auth.APIOf(scope), basis, ident.Now()); {
		case s.Valid:
		case s.pending():
			verdict = auth.Pending
		default:
			return auth.Refused, nil
		}
	}
	return verdict, nil
}

// status is the state of consent for one API, as CAMARA reports it.
type status struct {
	Scopes  []string     `json:"scopes"`
	Purpose string       `json:"purpose"`
	Valid   bool         `json:"statusValidForProcessing"`
	Reason  string       `json:"statusReason,omitzero"`
	Expires ident.Millis `json:"expirationDate,omitzero"`
}

func (s status) pending() bool { return !s.Valid && s.Reason != "DENIED" && s.Reason != "OBJECTED" }

func (f *lineConsents) status(client, purpose, api string, basis auth.Basis, now ident.Millis) status {
	var r Record
	for _, candidate := range f.Records {
		if candidate.Client == client && candidate.Purpose == purpose && (candidate.APIs == nil || candidate.APIs[0] == api) {
			r = candidate
		}
	}
	s := status{Purpose: purpose}
	switch {
	case api == ownAPI:
		s.Valid = true
	case r.Status == objected:
		s.Reason = "OBJECTED"
	case r.Status == denied:
		s.Reason = "DENIED"
	case basis != auth.NeedsConsent:
		s.Valid = true
	case r.Status == granted && (r.Expires == 0 || r.Expires > now):
		s.Valid, s.Expires = true, r.Expires
	case r.Status == granted:
		s.Reason, s.Expires = "EXPIRED", r.Expires
	case slices.ContainsFunc(f.Captures, func(c capture) bool {
		return c.open(now) && c.Client == client && c.Purpose == purpose && slices.Contains(c.APIs, api)
	}):
		s.Reason = "REQUESTED"
	default:
		s.Reason = "PENDING"
	}
	return s
}
