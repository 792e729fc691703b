package inspect

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"swapd/detector"
	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/trust"
	"swapd/internal/trust/sources"
)

// Problem is something that an operator should put right.
type Problem struct {
	Effect Effect `json:"effect"`
	What   string `json:"what"`
	Next   string `json:"nextStep"`
}

// Effect is what a problem does.
type Effect string

// The effects, worst first.
const (
	// Refusing problems make queries get 503 in place of a no.
	Refusing Effect = "refusing"
	// Missing problems may hide swaps while queries are still answered.
	Missing Effect = "missing"
	// Delaying problems keep events from going out.
	Delaying Effect = "delaying"
	// Risk is for what does no harm yet.
	Risk Effect = "risk"
)

// Check is one of the node's own conditions for a "no".
type Check struct {
	// Fresh returns nil, or what is wrong.
	Fresh func() error
	Next  string
}

// minFreeSpace is the free disk below which there is a problem, unless a tenth of the data file is more.
const minFreeSpace = 256 << 20

type problems []Problem

func (all *problems) add(effect Effect, what, next string) {
	*all = append(*all, Problem{effect, what, next})
}

// problems returns every problem that there is, in order of effect. The status has all else filled in.
func (r *StatusReader) problems(s *Status) []Problem {
	var all problems
	for _, check := range r.Checks {
		if err := check.Fresh(); err != nil {
			all.add(Refusing, err.Error(), check.Next)
		}
	}
	all.addFeed(&s.Status, r.Feed.Behind())
	all.addProbes(&s.Status)
	all.addDelivery(s)
	all.addDisk(s)
	for _, warning := range s.Warnings {
		all.add(Risk, warning, "Change that in Kafka. Until then, a failure of a broker could lose records unnoticed.")
	}
	if dropped := r.AuditDropped(); dropped > 0 {
		all.add(Risk, fmt.Sprintf("%d entries of the audit log could not be written since the start", dropped), "Check the disk of --audit-log. Those entries are lost.")
	}
	return all
}

func (all *problems) addDisk(s *Status) {
	if s.FreeBytes != nil && *s.FreeBytes < max(minFreeSpace, s.FileBytes/10) {
		all.add(Risk, "the data file's disk has only "+humanize.Bytes(uint64(*s.FreeBytes))+" free",
			"Make room. Once a write fails, queries get 503 in place of a no.")
	}
}

func (all *problems) addFeed(feed *ingest.Status, behind error) {
	for _, gap := range feed.Gaps {
		all.add(Refusing, "there is a gap in "+gap.Partition+": "+gap.What, "Import the lost records if you can get them. Then run swapd accept-gap.")
	}
	if behind != nil {
		all.add(Refusing, behind.Error(), "If it is catching up, wait. Otherwise mend that in Kafka. "+
			"To give up a topic for good, restart without it in --topic, and run swapd accept-gap.")
	}
	// A fault of a topic is a fault of each of its partitions, which may be hundreds.
	const named = 5
	faulty := slices.DeleteFunc(slices.Clone(feed.Sources), func(s sources.SourceStatus) bool { return s.Fault == "" })
	for _, source := range faulty[:min(len(faulty), named)] {
		all.add(Refusing, "source "+source.Name+": "+source.Fault, "Put the probe or the flags right. If the source is gone for good, run swapd accept-gap.")
	}
	if len(faulty) > named {
		all.add(Refusing, fmt.Sprintf("%d more sources are at fault", len(faulty)-named), "See the list of sources.")
	}
}

func (all *problems) addProbes(feed *ingest.Status) {
	for _, probe := range feed.Probes {
		for _, field := range probe.Lost() {
			all.add(Missing, "probe "+probe.Name+" has stopped sending the "+field, "Mend the probe. If it has renamed the field, map that with --field.")
		}
		switch lateness := time.Duration(probe.LatenessMillis) * time.Millisecond; {
		case probe.LastHeard == 0:
			if probe.Rejected > 0 {
				all.add(Missing, "every record of probe "+probe.Name+" has been rejected", "See swapd rejects for the cause.")
			}
		case ident.Now().Sub(probe.LastHeard) > probeLateAfter:
			all.add(Missing, fmt.Sprintf("probe %s has sent no attach since %v", probe.Name, probe.LastHeard),
				"Check the probe, since swaps in its area are being missed. If it is gone for good, run swapd accept-gap after an hour.")
		case lateness > probeLateAfter:
			all.add(Missing, fmt.Sprintf("the records of probe %s are %v old when they arrive", probe.Name, lateness.Round(time.Second)),
				"Check the probe's clock, its backlog and --time-zone.")
		}
	}
}

func (all *problems) addDelivery(s *Status) {
	if s.UnownedShards > 0 {
		all.add(Delaying, fmt.Sprintf("%d of 64 shares are unowned: %s", s.UnownedShards, cmp.Or(s.ShardsTrouble, "the nodes are sharing out the work")),
			"This passes within seconds after a node starts or stops. If it lasts, check the nodes' right to Read the cluster's group.")
	}
	for _, failure := range s.FailingJobs {
		if s.Ready || !strings.Contains(failure.Error, store.ErrUnwritable.Error()) { // That cause has been listed.
			all.add(Delaying, failure.Job+" keeps failing: "+failure.Error, "Remove that cause. The job is tried again every second.")
		}
	}
	const topicLateAfter = 5 * time.Minute
	if topic := s.EventsTopic; topic != nil && time.Duration(topic.OldestSeconds)*time.Second > topicLateAfter {
		all.add(Delaying, fmt.Sprintf("%d swaps have not reached the events topic", topic.Swaps), "Check the topic, and swapd's right to Write it. None is lost meanwhile.")
	}
}

// caveats returns the ways in which a "no" may be wrong now, and that --strict would close.
func (r *StatusReader) caveats(lines detector.Stats, counts ingest.Counts) (caveats []string) {
	if r.Strict {
		return nil
	}
	if start := lines.UnknownStart; start > ident.Now().Add(-trust.LongestWindow) && start > r.Lines.Horizon() {
		caveats = append(caveats, fmt.Sprintf("some lines are known only from a baseline, as late as %v, and check says no for the time before that", start))
	}
	if counts.Unidentified > 0 {
		caveats = append(caveats, fmt.Sprintf("%d records had a placeholder or unreadable identifier, which counts as no change if the other has not changed", counts.Unidentified))
	}
	if restore, restored, _ := store.Restored.Read(r.DB); restored && restore.Time > ident.Now().Add(-trust.LongestWindow) {
		caveats = append(caveats, fmt.Sprintf("the data was restored on %v, and the attaches that came by HTTP after the backup are lost", restore.Time))
	}
	return caveats
}
