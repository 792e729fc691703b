//go:build linux

package bench

import (
	"math/rand/v2"
	"strconv"
	"time"
)

const (
	ranges = 2000
	// The backlogs are dated over this long in all, and a late record is up to maxLate old.
	span    = 20 * 24 * time.Hour
	maxLate = 6 * time.Hour

	// In a mixed feed, one line in watchOneIn has a watch, and a tenth of the records are of one line in busyOneIn.
	watchOneIn = 20
	busyOneIn  = 10_000
)

// network makes up records, and knows the truth about its lines.
type network struct {
	// uniform says that all records have the same four fields, and that lines have one SIM.
	uniform bool
	// withoutNumbers leaves the number out of each record whose IMSI has come with it before.
	withoutNumbers bool
	encode         func(record) []byte
	// resolution is that of the times in the encoding, in milliseconds.
	resolution int64

	random *rand.Rand
	lines  []lineState
	seen   int
	// clock dates the records of backlogs, a tick apart. Both are in milliseconds.
	clock, tick int64
}

type lineState struct {
	phone int32
	// simKnown and watchKnown say that the IMSI has been published with the number.
	simKnown, watchKnown bool
	// changed is when it first showed this phone, and changedBefore the one before, in Unix milliseconds.
	changed, changedBefore int64
	// published is when its latest record was.
	published int64
}

// newNetwork returns a network whose backlogs may hold so many records in all.
func newNetwork(lines, records int) *network {
	return &network{
		encode: record.asJSON, resolution: 1, random: rand.New(rand.NewPCG(1, 1)), lines: make([]lineState, lines),
		clock: time.Now().Add(-span - 2*time.Hour).UnixMilli(), tick: span.Milliseconds() / int64(records),
	}
}

// number spreads the lines over ranges that lie far apart.
func number(line int) int64 {
	return 34_600_000_000 + int64(line%ranges)*7919%100_003*3_000_000 + int64(line/ranges)
}

func e164(line int) string { return "+" + strconv.FormatInt(number(line), 10) }

// hasWatch is true only of the last lines, since the first are those whose events are counted.
func (n *network) hasWatch(line int) bool {
	return !n.uniform && line >= len(n.lines)-len(n.lines)/watchOneIn
}

// nextLine returns every line once, in a scattered order, and after that draws them at random.
func (n *network) nextLine() int {
	switch {
	case n.seen < len(n.lines):
		n.seen++
		return (n.seen - 1) * 2654435761 % len(n.lines)
	case !n.uniform && n.random.IntN(10) == 0:
		return n.random.IntN(1+(len(n.lines)-1)/busyOneIn) * busyOneIn
	}
	return n.random.IntN(len(n.lines))
}

// next returns the record that is published at a time. With eventful, 0.1% of records are swaps and 1% are late, and in a
// mixed feed 0.1% cannot be read.
func (n *network) next(at int64, eventful bool) record {
	at -= at % n.resolution
	isFirst := n.seen < len(n.lines)
	r := record{line: n.nextLine(), at: at}
	s := &n.lines[r.line]
	tied := s.published == at // A swap in the millisecond of another record might sort before it.
	s.published, r.phone = at, s.phone
	if !n.uniform {
		n.mix(&r)
	}
	switch roll := n.random.IntN(1000); {
	case isFirst || !eventful || r.fromWatch:
	case roll == 0 && !tied && s.changed != 0:
		return n.swap(r.line, at)
	case roll == 1 && !n.uniform:
		r.unreadable = true
	case roll >= 990:
		r.at = max(at-n.random.Int64N(maxLate.Milliseconds()), s.changedBefore+n.resolution)
		r.at -= r.at % n.resolution
		if r.at < s.changed && s.phone > 0 {
			r.phone--
		}
	}
	if r.phone == s.phone && !r.noIMEI && !r.fromWatch && !r.unreadable && (s.changed == 0 || r.at < s.changed) {
		s.changed = r.at
	}
	if n.withoutNumbers {
		s.leaveOutNumber(&r)
	}
	return r
}

func (s *lineState) leaveOutNumber(r *record) {
	known := &s.simKnown
	if r.fromWatch {
		known = &s.watchKnown
	}
	if !r.noIMSI && !r.unreadable {
		r.noNumber = *known
		*known = true
	}
}

// mix takes the IMEI off 30% of records and the IMSI off 10%, and gives a watch a third of its line's.
func (n *network) mix(r *record) {
	roll := n.random.IntN(10)
	r.noIMEI, r.noIMSI = roll < 3, roll == 3
	r.fromWatch = n.hasWatch(r.line) && n.random.IntN(3) == 0
	r.layout = n.random.IntN(len(layouts))
}

func (n *network) swap(line int, at int64) record {
	s := &n.lines[line]
	s.phone, s.changed, s.changedBefore = s.phone+1, at, s.changed
	return record{line: line, phone: s.phone, at: at}
}
