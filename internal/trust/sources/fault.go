package sources

import (
	"fmt"
	"slices"
	"time"

	"swapd/internal/ident"
)

type faultKind uint8

const (
	allRejected faultKind = iota
	noIMEIs
	noIMSIs
	oldTimes
	silent
)

// fault is something wrong with a source, or that will be if nothing changes before its deadline.
type fault struct {
	source  string
	kind    faultKind
	affects ident.Identifiers
	// since is when it began, and deadline when it starts to make answers stale.
	since, deadline ident.Millis
	records         int64
	problem         string
}

func (f fault) Error() string {
	return "source " + f.source + ": " + f.describe() + " (swapd accept-gap retires a source)"
}

func (f fault) describe() string {
	const advice = "; if its key has changed, restart with --field, and they are read again"
	switch f.kind {
	case allRejected:
		return fmt.Sprintf("its last %d records were all rejected: %s", f.records, f.problem)
	case noIMEIs:
		return fmt.Sprintf("its last %d records had no IMEI%s", f.records, advice)
	case noIMSIs:
		return fmt.Sprintf("its last %d records had no IMSI%s", f.records, advice)
	case oldTimes:
		return fmt.Sprintf("it used to be current, and its last %d records had old times; check the probe's clock and --time-zone", f.records)
	case silent:
		return fmt.Sprintf("it has been silent since %v, for longer than --max-silence", f.since)
	}
	return ""
}

// appendFaults appends what is wrong with a source, and the deadline of its silence.
func (c *Config) appendFaults(faults []fault, source string, h *health) []fault {
	add := func(kind faultKind, affects ident.Identifiers, r run) {
		if c.MaxLag > 0 {
			faults = append(faults, fault{source, kind, affects, r.Since, r.Since.Add(c.MaxLag), r.Length, h.LastProblem})
		}
	}
	if h.Rejects.Length >= minRejectRun {
		add(allRejected, h.carries(), h.Rejects)
	}
	if h.IMEI.isLost(h.Expected&ident.IMEI != 0) {
		add(noIMEIs, ident.IMEI, h.IMEI.Lacking)
	}
	if h.IMSI.isLost(h.Expected&ident.IMSI != 0) {
		add(noIMSIs, ident.IMSI, h.IMSI.Lacking)
	}
	if h.Current.isLost(false) {
		add(oldTimes, h.carries(), h.Current.Lacking)
	}
	if limit := c.silenceLimit(h); limit > 0 && h.LastHeard != 0 {
		faults = append(faults, fault{source: source, kind: silent, affects: h.carries(), since: h.LastHeard, deadline: h.LastHeard.Add(limit)})
	}
	return faults
}

// silenceLimit returns how long a source may be silent, or 0 for no limit.
func (c *Config) silenceLimit(h *health) time.Duration {
	switch {
	case c.MaxSilence != nil:
		return *c.MaxSilence
	case c.MaxLag == 0:
		return 0
	}
	return h.learnedSilence()
}

// Lapse is a fault that has ended, whose records were stored and may hide swaps.
type Lapse struct {
	// Affects names the identifier that the records lacked. With OldTimes it names those that they had.
	Affects  ident.Identifiers `json:"affects"`
	OldTimes bool              `json:"oldTimes,omitzero"`
	// From and To span the times in the records.
	From  ident.Millis `json:"from"`
	To    ident.Millis `json:"to"`
	Ended ident.Millis `json:"ended"`
}

// maxLapses bounds the lapses that are kept. Past it two are merged, which can only put more lines in doubt.
const maxLapses = 32

// withLapse returns a new list with one more lapse. Lapses that overlap, as those of one topic's partitions do,
// become one.
func withLapse(lapses []Lapse, added Lapse) []Lapse {
	merged := -1
	for i, old := range lapses {
		overlaps := old.From <= added.To && added.From <= old.To
		if old.Affects == added.Affects && old.OldTimes == added.OldTimes && (overlaps || len(lapses) >= maxLapses) {
			merged = i
		}
	}
	lapses = slices.Clone(lapses)
	if merged < 0 {
		return append(lapses, added)
	}
	old := &lapses[merged]
	old.From = min(old.From, added.From)
	old.To = max(old.To, added.To)
	old.Ended = max(old.Ended, added.Ended)
	return lapses
}
