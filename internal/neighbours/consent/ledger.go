// Package consent keeps what subscribers have allowed, enforces it on tokens, requests and subscriptions, and serves
// CAMARA's Consent Info API and the page on which a subscriber decides.
package consent

import (
	"cmp"
	"net/netip"
	"slices"

	"swapd/internal/auth"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

// The states of a record.
const (
	granted  = "granted"
	denied   = "denied"
	objected = "objected"
	pending  = "pending" // As if there were no record.
)

// ownAPI needs no consent, or a client could not even ask whether it has any.
const ownAPI = "consent-info"

// Record is a subscriber's decision about one client and purpose.
type Record struct {
	Line    ident.Number `json:"phoneNumber"`
	Client  string       `json:"clientId"`
	Purpose string       `json:"purpose"`
	// APIs are those that it is about. With none it is about all.
	APIs    []string     `json:"apis,omitzero"`
	Status  string       `json:"status"`
	Expires ident.Millis `json:"expirationDate,omitzero"`
}

func (r Record) refuses() bool { return r.Status == denied || r.Status == objected }

func (r Record) grantsAt(now ident.Millis) bool {
	return r.Status == granted && (r.Expires == 0 || r.Expires > now)
}

const (
	// consents is keyed by number, and erasedRevocations by a keyed hash of it.
	consents          = store.Table[lineConsents]("consents")
	erasedRevocations = store.Table[ident.Millis]("consents-erased-stops")
)

// lineConsents is all that is kept about one line.
type lineConsents struct {
	Records []Record `json:"records,omitzero"` // Oldest first, and each with one API at most.
	// RevokedAt holds, by client, the time up to which its tokens for the line are void. The empty name stands for
	// every client.
	RevokedAt map[string]ident.Millis `json:"stops,omitzero"`
	Captures  []capture               `json:"captures,omitzero"`
}

// Config is what consent needs from elsewhere.
type Config struct {
	// URL is the service's public address.
	URL string
	// SubscriberHeader names the header in which a proxy in TrustedProxies says whose browser it is. With
	// none, no capture URL is offered.
	SubscriberHeader string
	TrustedProxies   []netip.Prefix

	Clients  *auth.Registry
	Coverage camara.Coverage
	Keys     *seal.Ring
	// Known reports whether the operator knows a line.
	Known func(ident.Number) bool
	// EndSubscriptions ends a client's subscriptions on a line, or with no client all that rest on the
	// subscriber's tokens, as a part of applying a command.
	EndSubscriptions func(tx *store.Tx, client string, line ident.Number, now ident.Millis)
	// EndSubscriptionsAfter ends a client's subscriptions to an API on a line that would last beyond a time.
	EndSubscriptionsAfter func(client, api string, line ident.Number, until ident.Millis) error
}

// Ledger holds all consents.
type Ledger struct {
	config  Config
	log     *cmdlog.Log
	set     cmdlog.Op[setCommand]
	request cmdlog.Op[requestCommand]
	decide  cmdlog.Op[decideCommand]
}

type setCommand struct {
	Records []Record     `json:"records"`
	At      ident.Millis `json:"at"`
}

// New defines the commands of consent on log.
func New(log *cmdlog.Log, config Config) *Ledger {
	l := &Ledger{config: config, log: log}
	l.request = cmdlog.Define(log, "consent.request/1", applyRequest)
	l.decide = cmdlog.Define(log, "consent.decide/1", l.applyDecision)
	l.set = cmdlog.Define(log, "consent.set/1", func(tx *store.Tx, c setCommand) error {
		for _, r := range c.Records {
			f, _ := consents.Get(tx, r.Line.Key())
			l.addRecord(tx, &f, r, c.At)
			consents.Put(tx, r.Line.Key(), f)
		}
		return nil
	})
	return l
}

// Set stores records. A refusal revokes the client's tokens for the line, and ends its subscriptions on it.
func (l *Ledger) Set(records []Record) error {
	registered := l.config.Clients.List()
	for _, r := range records {
		if err := cmp.Or(r.check(), r.checkClient(registered)); err != nil {
			return err
		}
	}
	for some := range slices.Chunk(records, 300) {
		cuts, err := l.cutsBy(some)
		// Before, so that a crash cannot leave them running, and after, for those that were made meanwhile.
		if err = cmp.Or(err, l.endCut(cuts)); err != nil {
			return err
		}
		if err := l.set(setCommand{some, ident.Now()}); err != nil {
			return err
		}
		if err := l.endCut(cuts); err != nil {
			return err
		}
	}
	return nil
}

func (l *Ledger) addRecord(tx *store.Tx, f *lineConsents, r Record, now ident.Millis) {
	entries := []Record{r}
	for i, api := range r.APIs {
		entries = append(entries[:i], Record{r.Line, r.Client, r.Purpose, []string{api}, r.Status, r.Expires})
	}
	for _, entry := range entries {
		var repeated, overrules bool
		f.Records = append(slices.DeleteFunc(f.Records, func(old Record) bool {
			replaced := old.Client == r.Client && old.Purpose == r.Purpose && (entry.APIs == nil || slices.Equal(old.APIs, entry.APIs))
			repeated = repeated || replaced && old.refuses() && slices.Equal(old.APIs, entry.APIs)
			overrules = overrules || replaced && !old.refuses()
			return replaced
		}), entry)
		if r.refuses() && (!repeated || overrules) {
			f.revokeTokens(r.Client, now)
			l.config.EndSubscriptions(tx, r.Client, r.Line, now)
		}
	}
}

func (f *lineConsents) revokeTokens(client string, now ident.Millis) {
	if f.RevokedAt == nil {
		f.RevokedAt = map[string]ident.Millis{}
	}
	f.RevokedAt[client] = now
}

// HolderLeft voids all that a number's previous holder allowed, as a part of applying a command.
func (l *Ledger) HolderLeft(tx *store.Tx, line ident.Number, now ident.Millis) {
	old, _ := consents.Get(tx, line.Key())
	for _, r := range old.Records {
		l.config.EndSubscriptions(tx, r.Client, line, now)
	}
	l.config.EndSubscriptions(tx, "", line, now)
	var f lineConsents
	f.revokeTokens("", now)
	consents.Put(tx, line.Key(), f)
}

// Erase removes a line's records, as a part of applying a command. Tokens that were revoked stay so.
func (l *Ledger) Erase(tx *store.Tx, line ident.Number, now ident.Millis) {
	if f, _ := consents.Get(tx, line.Key()); len(f.RevokedAt) > 0 {
		erasedRevocations.Put(tx, l.hashedKey(line), now)
	}
	consents.Delete(tx, line.Key())
}

func (l *Ledger) hashedKey(line ident.Number) []byte {
	hash := l.config.Keys.First().Derive("erased " + line.String())
	return hash[:16]
}

// Holds reports whether there is a consent record about a line.
func Holds(tx *store.Tx, line ident.Number) bool {
	_, ok := consents.Get(tx, line.Key())
	return ok
}
