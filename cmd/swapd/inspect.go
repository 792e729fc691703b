package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/operate/admin"
	"swapd/internal/operate/inspect"
)

type statusCommand struct {
	Target target `embed:""`
	Format format `embed:""`
}

func (statusCommand) Help() string { return "Example:\n\n\tswapd status --data /var/lib/swapd" }

func (c *statusCommand) Run(s *session) error {
	client, err := c.Target.running(s)
	if err != nil {
		return err
	}
	status, err := admin.GetStatus.Call(s.ctx, client, admin.None{})
	switch {
	case err != nil:
		return err
	case c.Format.JSON:
		return printJSON(s, status)
	}
	summary := table{{"Ready", "yes"}}
	if !status.Ready {
		summary[0][1] = "no: " + status.Reason
	}
	if status.Cluster != "" {
		summary.add("Cluster", fmt.Sprintf("%s, holding %d of 64 shares", status.Cluster, status.Shards))
	}
	if status.UnownedShards > 0 {
		summary.add("Unowned shares", fmt.Sprintf("%d of 64; their events are not being sent", status.UnownedShards))
	}
	if status.ShardsTrouble != "" {
		summary.add("No share here", status.ShardsTrouble)
	}
	for _, warning := range status.Warnings {
		summary.add("Warning", warning)
	}
	summary.add("Lines", formatInt(status.Lines))
	summary.add("Subscriptions", formatInt(status.Subscriptions))
	if status.Watched > 0 {
		summary.add("Watched numbers", formatInt(status.Watched))
	}
	if topic := status.EventsTopic; topic != nil {
		summary.add("Events topic", fmt.Sprintf("%d swaps not yet known to be published (the oldest for %d s)", topic.Swaps, topic.OldestSeconds))
	}
	summary.add("Outbox", fmt.Sprintf("%d waiting (the oldest for %d s), %d dead", status.Pending, status.OldestPending, status.Dead))
	summary.add("Since start", fmt.Sprintf("%d attaches, %d rejects, %d device swaps, %d SIM swaps, %d events delivered",
		status.Accepted, status.Rejected, status.DeviceSwaps, status.SIMSwaps, status.Delivered))
	summary.add("Data file", humanize.Bytes(uint64(status.FileBytes)))
	summary.add("Version", status.Version)
	for _, gap := range status.Gaps {
		summary.add("Gap", gap.Partition+": "+gap.What+" (see swapd accept-gap --help)")
	}
	if status.Skipped > 0 {
		summary.add("Skipped records", fmt.Sprintf("%d, of which %d were roamers", status.Skipped, status.Roamers))
	}
	if status.WaitingSIMs > 0 || status.GivenUp > 0 {
		summary.add("Unknown SIMs", fmt.Sprintf("%d wait for their line; %d attaches waited too long", status.WaitingSIMs, status.GivenUp))
	}
	if status.Partial > 0 {
		summary.add("Partial records", formatInt(status.Partial)+" (see swapd rejects)")
	}
	if status.LinesInDoubt > 0 {
		summary.add("Lines in doubt", formatInt(status.LinesInDoubt))
	}
	for _, failure := range status.FailingJobs {
		summary.add("Failing job", failure.Job+", since "+formatTime(failure.Since)+": "+failure.Error)
	}
	for _, caveat := range status.Caveats {
		summary.add("Without --strict", caveat)
	}
	partitions := table{{"TOPIC", "PARTITION", "OFFSET", "LAG", "READ TO ITS END", "TROUBLE"}}
	for _, p := range status.Partitions {
		partitions.add(p.Topic, formatInt(p.Partition), formatInt(p.Offset), formatInt(p.Lag), formatTime(p.ReadThrough), cmp.Or(p.Trouble, "-"))
	}
	return errors.Join(summary.print(s, ""), s.println(""), partitions.print(s, "No Kafka partition is being read."),
		printSources(s, status.Status))
}

// printSources prints the tables of sources and of probes, if they have any rows.
func printSources(s *session, status ingest.Status) error {
	sourceTable := table{{"SOURCE", "LAST HEARD", "MAY BE SILENT FOR", "FAULT"}}
	for _, source := range status.Sources {
		limit := "-"
		if source.MaxSilenceSeconds > 0 {
			limit = (time.Duration(source.MaxSilenceSeconds) * time.Second).String()
		}
		sourceTable.add(source.Name, formatTime(source.LastHeard), limit, cmp.Or(source.Fault, "-"))
	}
	probes := table{{"PROBE", "LAST HEARD", "LATENESS", "ACCEPTED", "REJECTED"}}
	for _, probe := range status.Probes {
		lateness := time.Duration(probe.LatenessMillis) * time.Millisecond
		probes.add(probe.Name, formatTime(probe.LastHeard), lateness.String(), formatInt(probe.Accepted), formatInt(probe.Rejected))
	}
	var errs []error
	for _, t := range []table{sourceTable, probes} {
		if len(t) > 1 {
			errs = append(errs, s.println(""), t.print(s, ""))
		}
	}
	return errors.Join(errs...)
}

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
		for _, w := range line.Watchlists {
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
		return errors.Join(summary.print(s, ""), s.println(""), history.print(s, "The network has never seen this line."),
			s.println(""), subs.print(s, "Nobody subscribes to it."))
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
	return show(s, c.Target, c.Format, admin.EraseLine, admin.ForLine{Number: c.Number}, func(admin.None) error {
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
