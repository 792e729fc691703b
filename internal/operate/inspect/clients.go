package inspect

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"swapd/delivery"
	"swapd/internal/auth"
	"swapd/subscriptions"
)

// These are how long an event, or a probe's next record, may take before an operator should look. The alerts agree.
const (
	eventLateAfter = 15 * time.Minute
	probeLateAfter = 10 * time.Minute
)

// ClientSummary is one client's figures.
type ClientSummary struct {
	delivery.ClientStats
	Requests
	Registered             bool
	Subscriptions, Watched int64
}

// IsLate reports whether one of its events has waited for long.
func (c *ClientSummary) IsLate() bool { return c.Oldest > eventLateAfter }

// Client is all that a node holds about a client.
type Client struct {
	ClientSummary
	Settings     auth.Settings
	Destinations []delivery.Destination
	Watchlists   []subscriptions.Watchlist
	// Latest has its newest subscriptions.
	Latest []subscriptions.Subscription
}

// UngroupedDead returns how many of its dead letters there were too many to sort into its destinations.
func (c Client) UngroupedDead() int64 {
	left := c.Dead
	for _, d := range c.Destinations {
		for _, group := range d.Dead {
			left -= int64(group.Count)
		}
	}
	return max(0, left)
}

// ClientReader looks clients up.
type ClientReader struct {
	Registry      *auth.Registry
	Traffic       *Traffic
	Outbox        *delivery.Outbox
	Subscriptions *subscriptions.Service
}

// List returns every client that is registered, or has made requests, or has subscriptions or events. They are in order of
// name.
func (r *ClientReader) List() (sorted []ClientSummary, err error) {
	all := map[string]*ClientSummary{}
	named := func(name string) *ClientSummary {
		all[name] = cmp.Or(all[name], &ClientSummary{ClientStats: delivery.ClientStats{Client: name}})
		return all[name]
	}
	stats, statsErr := r.Outbox.ClientStats()
	for _, s := range stats {
		named(s.Client).ClientStats = s
	}
	for _, settings := range r.Registry.List() {
		named(settings.Name).Registered = true
	}
	for name, requests := range r.Traffic.ByClient() {
		named(name).Requests = requests
	}
	used, usedErr := r.Subscriptions.QuotasUsed()
	for name, count := range used {
		named(name).Subscriptions = count
	}
	lists, listsErr := r.Subscriptions.Watchlists("")
	for _, w := range lists {
		named(w.Client).Subscriptions -= w.Size
		named(w.Client).Watched += w.Size
	}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		sorted = append(sorted, *all[name])
	}
	return sorted, errors.Join(statsErr, usedErr, listsErr)
}

// shownSubscriptions is how many of a client's subscriptions Read returns.
const shownSubscriptions = 25

// Read reports false for a client that List does not have.
func (r *ClientReader) Read(name string) (c Client, known bool, err error) {
	all, err := r.List()
	i := slices.IndexFunc(all, func(c ClientSummary) bool { return c.Client == name })
	if err != nil || i < 0 {
		return c, false, err
	}
	c = Client{ClientSummary: all[i], Settings: r.Registry.Settings(name)}
	var errs [3]error
	c.Destinations, errs[0] = r.Outbox.Destinations(name)
	c.Watchlists, errs[1] = r.Subscriptions.Watchlists(name)
	c.Latest, errs[2] = r.Subscriptions.Newest(name, shownSubscriptions)
	return c, true, errors.Join(errs[:]...)
}
