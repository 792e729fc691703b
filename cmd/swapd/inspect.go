package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/operate/admin"
	"swapd/internal/operate/inspect"
)

type lineCommand struct {
	Number ident.Number `arg:"" help:"The phone number, in international form."`
	Target target       `embed:""`
	Format format       `embed:""`
}

func (lineCommand) Help() string { return "Example:\n\n\tswapd line +447700900123" }

func (c *lineCommand) Run(s *session) error {
	return show(s, c.Target, c.Format, admin.GetLine, admin.ForLine{Number: c.Number}, func(line inspect.Line) error {
		summary := table{
			{"Line", line.Number.String()}, {"Latest device swap", formatTime(line.LatestDeviceChange)},
			{"Latest SIM swap", formatTime(line.LatestSIMChange)}, {"In the audit log", strings.Join(append([]string{line.AuditHash}, line.EarlierAuditHashes...), ", earlier ")},
		}
		for _, doubt := range line.Doubts {
			summary.add("In doubt", doubt.Kind+" swap, as late as "+formatTime(doubt.Time)+": "+doubt.Reason)
		}
		unsubscribed := "Nobody subscribes to it."
		for _, w := range line.Watchlists {
			unsubscribed = "It has no subscription of its own."
			summary.add("On a watchlist", w.Name+", of "+w.Client)
		}
		verdict := map[bool]string{true: "SWAP: ", false: ""}
		history := table{{"TIME", "IMEI", "DEVICE", "IMSI", "SIM"}}
		for _, step := range line.History {
			if step.Event != "" {
				step.DeviceReason = "provisioning: " + step.Event
			}
			history.add(formatTime(step.Time), cmp.Or(step.IMEI.String(), "-"), verdict[step.DeviceSwap]+step.DeviceReason,
				cmp.Or(step.IMSI.String(), "-"), verdict[step.SIMSwap]+step.SIMReason)
		}
		subs := table{{"SUBSCRIPTION", "CLIENT", "SWAP", "SINK", "ACTIVE", "EVENTS"}}
		for _, sub := range line.Subscriptions {
			subs.add(sub.ID, sub.Client, sub.Kind, sub.Host, fmt.Sprint(sub.Active), formatInt(sub.Events))
		}
		err := errors.Join(summary.print(s, ""), s.println(""), history.print(s, "The network has never seen this line."),
			s.println(""), subs.print(s, unsubscribed))
		if len(line.Events) == 0 {
			return err
		}
		return errors.Join(err, s.println(""), printDeliveries(s, line.Events))
	})
}

type rejectsCommand struct {
	Target target `embed:""`
	Format format `embed:""`
}

func (rejectsCommand) Help() string {
	return "The record itself is not kept: read it from Kafka at its offset. Example:\n\n\tswapd rejects | head"
}

func (c *rejectsCommand) Run(s *session) error {
	return show(s, c.Target, c.Format, admin.ListRejects, admin.None{}, func(rejects []ingest.Reject) error {
		t := table{{"TIME", "SOURCE", "OFFSET", "CAUSE", "REASON"}}
		for _, r := range rejects {
			if r.Partial {
				r.Reason = "partial, the rest was kept: " + r.Reason
			}
			t.add(formatTime(r.Time), r.Source, formatInt(r.Offset), string(r.Cause), r.Reason)
		}
		return t.print(s, "No record has been rejected.")
	})
}

type acceptGapCommand struct {
	Target target `embed:""`
	Format format `embed:""`
}

func (acceptGapCommand) Help() string {
	return "It also retires each source that is at fault, or no longer in --topic. A swap among the lost records shows only at that line's next attach. Import them first if they can be had. Example:\n\n" +
		"\tswapd import lost.jsonl && swapd accept-gap"
}

func (c *acceptGapCommand) Run(s *session) error {
	return show(s, c.Target, c.Format, admin.AcceptGaps, admin.None{}, func(gaps []ingest.Gap) error {
		t := table{{"ACCEPTED", "FOUND", "WHAT"}}
		for _, gap := range gaps {
			t.add(gap.Partition, formatTime(gap.Time), gap.What)
		}
		return t.print(s, "There is no gap.")
	})
}

type eraseCommand struct {
	Number ident.Number `arg:"" help:"The phone number, in international form."`
	Target target       `embed:""`
	Format format       `embed:""`
}

func (eraseCommand) Help() string {
	return "It removes the line's history, subscriber, consents, sessions, subscriptions and events, on every node. Example:\n\n" +
		"\tswapd erase +447700900123"
}

func (c *eraseCommand) Run(s *session) error {
	return show(s, c.Target, c.Format, admin.EraseLine, admin.ForLine{Number: c.Number}, func(erased admin.Erased) error {
		if erased.Unknown {
			return s.println("Nothing is stored about " + c.Number.Masked() + ", so there was nothing to erase. Check the number.")
		}
		return s.println("Erased " + c.Number.Masked() + ". Traces remain in the file's free pages until swapd compact, and in backups and Kafka.")
	})
}

type consoleCommand struct {
	Target target `embed:""`
	Format format `embed:""`
}

func (consoleCommand) Help() string { return "The link works for an hour. Example:\n\n\tswapd console" }

func (c *consoleCommand) Run(s *session) error {
	client, err := c.Target.running(s)
	if err != nil {
		return err
	}
	path, err := admin.ConsoleLink.Call(s.ctx, client, admin.None{})
	switch link := strings.TrimSuffix(client.URL, "/") + path; {
	case err != nil:
		return err
	case c.Format.JSON:
		return printJSON(s, struct {
			URL string `json:"url"`
		}{link})
	default:
		return s.println(link)
	}
}
