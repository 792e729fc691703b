package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"swapd/delivery"
	"swapd/internal/operate/admin"
)

// events is the flags that choose events.
type events struct {
	ID           []string `help:"An event's id; repeats."`
	Subscription string   `placeholder:"ID" help:"The events of this subscription or watchlist."`
	Client       string   `placeholder:"NAME" env:"SWAPD_EVENTS_CLIENT" help:"The events of this client."`
	Endpoint     string   `placeholder:"ID" env:"SWAPD_EVENTS_ENDPOINT" help:"Those for one endpoint. For sinks that are not registered, give their HOST:PORT."`
	Since        pastTime `placeholder:"TIME" help:"Those queued from then on: RFC 3339, or how long ago."`
	Until        pastTime `placeholder:"TIME" help:"Those queued up to then."`
}

func (e events) filter() delivery.Filter {
	return delivery.Filter{IDs: e.ID, Subscription: e.Subscription, Client: e.Client, Endpoint: e.Endpoint, Since: e.Since.at, Until: e.Until.at}
}

type deliveriesCommand struct {
	Dead   bool   `help:"Only dead letters."`
	Events events `embed:""`
	Limit  int    `default:"100" help:"The most to show of each state, up to 10000."`
	Target target `embed:""`
	Format format `embed:""`
}

func (deliveriesCommand) Help() string {
	return "Examples:\n\n\tswapd deliveries --dead --client bank\n\tswapd deliveries --since 2h --json"
}

func (c *deliveriesCommand) Run(s *session) error {
	if c.Limit < 1 || c.Limit > admin.MaxDeliveries {
		return usageError{errors.New("--limit must be from 1 to 10000")}
	}
	query := admin.DeliveryQuery{Filter: c.Events.filter(), Dead: c.Dead, Limit: c.Limit}
	return show(s, c.Target, c.Format, admin.ListDeliveries, query, func(deliveries []delivery.Delivery) error {
		return printDeliveries(s, deliveries)
	})
}

func printDeliveries(s *session, deliveries []delivery.Delivery) error {
	t := table{{"EVENT", "SUBSCRIPTION", "CLIENT", "SINK", "QUEUED", "STATE", "ATTEMPTS", "NEXT", "LATEST RESULTS"}}
	for _, d := range deliveries {
		var results []string
		for _, attempt := range d.Results[max(0, len(d.Results)-3):] {
			results = append(results, cmp.Or(attempt.Error, formatInt(attempt.Status)))
		}
		t.add(d.ID, d.Subscription, d.Client, d.Host, formatTime(d.Queued), d.State, formatInt(d.Attempts), formatTime(d.Due), strings.Join(slices.Compact(results), "; "))
	}
	return t.print(s, "There are none.")
}

type replayCommand struct {
	IDs    []string `arg:"" optional:"" name:"id" help:"Events' ids."`
	Events events   `embed:""`
	All    bool     `help:"Every dead letter."`
	Target target   `embed:""`
	Format format   `embed:""`
}

func (replayCommand) Help() string {
	return "Examples:\n\n\tswapd replay --subscription 019b76da-a800-7c3e-8f41-5d2c9e0b7a16\n\tswapd replay --since 96h --until 72h\n\tswapd replay --client bank\n\tswapd replay --all"
}

func (c *replayCommand) Run(s *session) error {
	filter := c.Events.filter()
	filter.IDs = append(filter.IDs, c.IDs...)
	if !c.All && len(filter.IDs) == 0 && filter.Subscription == "" && filter.Client == "" && filter.Endpoint == "" && filter.Since == 0 && filter.Until == 0 {
		return usageError{errors.New("say which dead letters: ids, --client, --endpoint, --subscription, --since, --until or --all")}
	}
	return show(s, c.Target, c.Format, admin.Replay, filter, func(replayed admin.Replayed) error {
		if replayed.Count == 0 && len(filter.IDs) > 0 {
			return errors.New("no dead letter has that id: see swapd deliveries --dead")
		}
		return s.println(fmt.Sprintf("Queued again: %d.", replayed.Count))
	})
}
