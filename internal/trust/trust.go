// Package trust is the one place that decides whether a "no" can be given. Queries, /readyz, the status, the metrics
// and the timers that end subscriptions all ask it.
//
// A "no" needs a healthy node, healthy sources, and no open doubt on the line within the window asked about. A swap
// that is known is always reported.
package trust

import (
	"fmt"
	"time"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/trust/sources"
)

// LongestWindow is the most that check can be asked about.
const LongestWindow = 2400 * time.Hour

// Feed is what the gate needs to know of the node's sources.
type Feed interface {
	// FreshFor returns nil if every swap that shows in one of the identifiers has been read, up to the allowed lag.
	FreshFor(ident.Identifiers) error
	// CompleteUntil returns a moment before which no attach is known to be missing.
	CompleteUntil() time.Time
	Lapses() []sources.Lapse
}

// Gate decides what can be said about lines.
type Gate struct {
	Lines *detector.Detector
	// Feed may be nil.
	Feed Feed
	// Node holds the checks of the node itself. Each returns nil, or why no answer of "no" can be trusted.
	Node []func() error
	// Strict also refuses a window that reaches back before the line's baseline.
	Strict bool
}

func (g *Gate) checkNode() error {
	for _, check := range g.Node {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

func (g *Gate) freshFor(which ident.Identifiers) error {
	if err := g.checkNode(); err != nil || g.Feed == nil {
		return err
	}
	return g.Feed.FreshFor(which)
}

// Fresh returns nil while answers of both kinds can be trusted, and otherwise why not.
func (g *Gate) Fresh() error { return g.freshFor(ident.IMEI | ident.IMSI) }

// Watermark returns a moment before which every swap has been detected.
func (g *Gate) Watermark() time.Time {
	switch {
	case g.checkNode() != nil:
		return time.Time{}
	case g.Feed == nil:
		return time.Now()
	}
	return g.Feed.CompleteUntil()
}

// Evidence is all that bears on one kind of swap on a line.
type Evidence struct {
	detector.Finding
	// Stale, if set, says why a swap may be missing from it.
	Stale error

	kind    detector.Kind
	horizon ident.Millis
	strict  bool
}

// Look gathers the evidence about a line.
func (g *Gate) Look(number ident.Number, kind detector.Kind) (e Evidence, err error) {
	// Freshness comes before the line. In the other order, the feed could catch up in between, and a stale line would
	// pass for fresh. The horizon comes after it, since a purge raises the horizon first.
	e = Evidence{Stale: g.freshFor(kind.Identifier()), kind: kind, strict: g.Strict}
	e.Finding, err = g.Lines.Look(number, kind, g.lapses(kind))
	e.horizon = g.Lines.Horizon()
	return e, err
}

func (g *Gate) lapses(kind detector.Kind) (lapses []detector.Lapse) {
	if g.Feed == nil {
		return nil
	}
	for _, lapse := range g.Feed.Lapses() {
		if lapse.Affects&kind.Identifier() == 0 || ident.Now().Sub(lapse.Ended) > LongestWindow {
			continue
		}
		converted := detector.Lapse{Kind: kind, From: lapse.From, To: lapse.To}
		if lapse.OldTimes {
			converted.ClockFixed = lapse.Ended
		}
		lapses = append(lapses, converted)
	}
	return lapses
}

// DoubtError says why one line cannot be answered for. It names no identifier.
type DoubtError string

func (e DoubtError) Error() string { return string(e) }

// PurgedError is the error of a window that reaches back further than the history does.
type PurgedError struct{ Horizon ident.Millis }

func (e PurgedError) Error() string {
	return "history from before " + e.Horizon.String() + " has been purged"
}

// SwappedSince reports whether a swap is known at or after a time.
func (e *Evidence) SwappedSince(since ident.Millis) bool {
	return e.Swapped && e.At >= since && !e.Terminated
}

// RuleOutSince returns nil if the line itself gives no reason to suspect a swap at or after a time. The caller has
// looked at Stale.
func (e *Evidence) RuleOutSince(since ident.Millis) error {
	if err := e.doubtSince(since); err != nil {
		return err
	}
	switch {
	case since < e.horizon && !e.Swapped && e.At != 0:
		return PurgedError{e.horizon}
	case e.strict && !e.Swapped && e.At > since:
		return DoubtError(fmt.Sprintf("this line is known only from a baseline of %v, so a swap before that cannot be ruled out", e.At))
	}
	return nil
}

// RuleOutLater returns nil if the line gives no reason to suspect a swap after its latest known change.
func (e *Evidence) RuleOutLater() error { return e.doubtSince(e.At + 1) }

func (e *Evidence) doubtSince(since ident.Millis) error {
	if e.Terminated {
		return DoubtError("this phone number has ended or has been ported out")
	}
	if len(e.Doubts) == 0 {
		return nil
	}
	if latest := e.Doubts[len(e.Doubts)-1]; latest.At >= since {
		return DoubtError("a swap cannot be ruled out: " + latest.Explain() + ". The line's next attach should settle it")
	}
	return nil
}
