package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"swapd/ingest"
	"swapd/internal/operate/admin"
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
	summary.add("Skipped records", fmt.Sprintf("%d, of which %d were roamers", status.Skipped, status.Roamers))
	if status.WaitingSIMs > 0 || status.GivenUp > 0 {
		summary.add("Unknown SIMs", fmt.Sprintf("%d wait for their line; %d attaches were given up", status.WaitingSIMs, status.GivenUp))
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
	for _, problem := range status.Problems {
		summary.add("To do", problem.What+". "+problem.Next)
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
