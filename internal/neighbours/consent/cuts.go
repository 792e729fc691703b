package consent

import (
	"slices"

	"swapd/internal/auth"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// cut is a grant that a record takes back or shortens, without being a refusal. Subscriptions do not say which purpose they
// rest on, so all that would outlast it are ended, as with a refusal. Their client is told, and can subscribe again.
type cut struct {
	client, api string
	line        ident.Number
	until       ident.Millis
}

var subscriptionAPIs = []string{"sim-swap-subscriptions", "device-swap-subscriptions"}

func (l *Ledger) cutsBy(records []Record) (cuts []cut, err error) {
	now := ident.Now()
	err = l.log.DB().View(func(tx *store.Tx) error {
		for _, r := range records {
			until := r.Expires
			if r.Status == pending {
				until = now
			}
			if r.refuses() || until == 0 || l.config.Clients.Settings(r.Client).Purposes[r.Purpose] != auth.NeedsConsent {
				continue
			}
			f, _ := consents.Get(tx, r.Line.Key())
			for _, api := range subscriptionAPIs {
				old := f.record(r.Client, r.Purpose, api)
				if (r.APIs == nil || slices.Contains(r.APIs, api)) && old.grantsAt(now) && (old.Expires == 0 || until < old.Expires) {
					cuts = append(cuts, cut{r.Client, api, r.Line, until})
				}
			}
		}
		return nil
	})
	return cuts, err
}

func (l *Ledger) endCut(cuts []cut) error {
	for _, c := range cuts {
		if err := l.config.EndSubscriptionsAfter(c.client, c.api, c.line, c.until); err != nil {
			return err
		}
	}
	return nil
}
