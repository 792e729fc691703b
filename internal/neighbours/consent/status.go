package consent

import (
	"slices"

	"swapd/internal/auth"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Permits returns until when a client may use an API on a line for a purpose, which may be empty: 0 is without end. If the
// subscriber does not allow it, the error is the response.
func (l *Ledger) Permits(client, purpose, api string, line ident.Number) (until ident.Millis, err error) {
	switch s, err := l.read(client, purpose, api, line); {
	case err != nil:
		return 0, err
	case s.Valid:
		return s.Expires, nil
	case s.pending():
		return 0, camara.Denied("the purpose " + purpose + " needs the subscriber's consent, which is missing or has expired")
	}
	return 0, camara.Denied("the subscriber has refused consent to this client, or has objected")
}

// PermitsAll reports whether Permits would allow each of some APIs. It reads the line once.
func (l *Ledger) PermitsAll(client, purpose string, apis []string, line ident.Number) (bool, error) {
	f, _, err := consents.Read(l.log.DB(), line.Key())
	basis, now := l.config.Clients.Settings(client).Purposes[purpose], ident.Now()
	refused := slices.ContainsFunc(apis, func(api string) bool { return !f.status(client, purpose, api, basis, now).Valid })
	return err == nil && !refused, err
}

func (l *Ledger) read(client, purpose, api string, line ident.Number) (status, error) {
	f, _, err := consents.Read(l.log.DB(), line.Key())
	return f.status(client, purpose, api, l.config.Clients.Settings(client).Purposes[purpose], ident.Now()), err
}

// Refuses reports whether the subscriber has refused a client, and allows it the API for no purpose at all.
func (l *Ledger) Refuses(client, api string, line ident.Number) (refuses bool, err error) {
	err = l.log.DB().View(func(tx *store.Tx) error {
		refuses = l.RefusesIn(tx, client, api, line)
		return nil
	})
	return refuses, err
}

// RefusesIn is Refuses within a transaction.
func (l *Ledger) RefusesIn(tx *store.Tx, client, api string, line ident.Number) bool {
	f, found := consents.Get(tx, line.Key())
	if !found {
		return false
	}
	now := ident.Now()
	allowed := slices.ContainsFunc(f.Records, func(r Record) bool { return f.record(client, r.Purpose, api).grantsAt(now) })
	return f.anyRefusal(client).refuses() && !allowed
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

// record returns the latest decision about exactly this, if there is one.
func (f *lineConsents) record(client, purpose, api string) (r Record) {
	for _, candidate := range f.Records {
		if candidate.Client == client && candidate.Purpose == purpose && (candidate.APIs == nil || candidate.APIs[0] == api) {
			r = candidate
		}
	}
	return r
}

// anyRefusal returns the latest denial or objection against a client, for any purpose and API, if there is one.
func (f *lineConsents) anyRefusal(client string) (r Record) {
	for _, candidate := range f.Records {
		if candidate.Client == client && candidate.refuses() {
			r = candidate
		}
	}
	return r
}

// status decides. A client chooses which purpose it names, so a refusal binds all of its purposes and APIs, but for those
// that the subscriber has allowed by name.
func (f *lineConsents) status(client, purpose, api string, basis auth.Basis, now ident.Millis) status {
	r := f.record(client, purpose, api)
	refusal := f.anyRefusal(client)
	if basis != auth.NeedsConsent && refusal.refuses() && !r.refuses() && !r.grantsAt(now) {
		r = refusal
	}
	s := status{Purpose: purpose}
	switch {
	case api == ownAPI:
		s.Valid = true
	case r.Status == objected:
		s.Reason = "OBJECTED"
	case r.Status == denied:
		s.Reason = "DENIED"
	case basis != auth.NeedsConsent && !refusal.refuses():
		s.Valid = true
	case r.grantsAt(now):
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
