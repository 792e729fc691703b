package sources

import (
	"cmp"
	"maps"
	"regexp"
	"strings"
	"time"
	"unicode"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

const (
	// maxProbes bounds the probes that are told apart. Any more are counted together as otherProbes.
	maxProbes    = 200
	otherProbes  = "(others)"
	maxProbeName = 64
)

// ProbeCount holds the figures of one probe.
type ProbeCount struct {
	Accepted  uint64       `json:"accepted"`
	Rejected  uint64       `json:"rejected"`
	LastHeard ident.Millis `json:"lastHeard,omitzero"`
	// LatenessMillis is how much older than its arrival the latest attach was.
	LatenessMillis int64       `json:"latenessMillis"`
	Recent         FieldCounts `json:"recent"`
	IMEI           fieldRun    `json:"imei"`
	IMSI           fieldRun    `json:"imsi"`
}

// ProbeCounts holds figures by the probes' names. The zero value is ready for use.
type ProbeCounts map[string]*ProbeCount

// Count adds a record that names its probe. One that was skipped is neither rejected nor accepted.
func (counts *ProbeCounts) Count(name []byte, a *ident.Attach, rejected, accepted bool) {
	count := (*counts)[string(name)]
	if count == nil {
		count = counts.of(string(name[:min(len(name), maxProbeName)]))
	}
	if rejected {
		count.Rejected++
	}
	if accepted {
		count.Accepted++
		count.Recent.add(countsOf(a))
		count.IMEI.count(a.Device != 0)
		count.IMSI.count(a.SIM != 0)
		count.LastHeard = max(count.LastHeard, a.Arrived)
		count.LatenessMillis = max(0, int64(a.Arrived-cmp.Or(a.Time, a.Arrived)))
	}
}

func (counts *ProbeCounts) of(name string) *ProbeCount {
	if *counts == nil {
		*counts = ProbeCounts{}
	}
	if (*counts)[name] == nil && len(*counts) >= maxProbes {
		name = otherProbes
	}
	if (*counts)[name] == nil {
		(*counts)[name] = &ProbeCount{}
	}
	return (*counts)[name]
}

// longNumber matches what could be a phone number, an IMEI or an IMSI, as when the wrong field is mapped.
var longNumber = regexp.MustCompile(`\d{9,}`)

// Merge adds later figures. It makes their names safe to show, since they come from outside.
func (counts *ProbeCounts) Merge(later ProbeCounts) {
	for name, added := range later {
		count := counts.of(safeName(name))
		count.Accepted += added.Accepted
		count.Rejected += added.Rejected
		count.Recent.add(added.Recent)
		count.IMEI.add(added.IMEI)
		count.IMSI.add(added.IMSI)
		if added.LastHeard >= count.LastHeard && added.Accepted > 0 {
			count.LastHeard, count.LatenessMillis = added.LastHeard, added.LatenessMillis
		}
	}
}

func safeName(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return '?'
		}
		return r
	}, longNumber.ReplaceAllString(strings.ToValidUTF8(name, "?"), "…"))
}

// CountProbes adds to the probes' figures, once the transaction commits. They are stored only now and then, which
// is enough to remember a silent probe across a restart.
func (m *Monitor) CountProbes(tx *store.Tx, counts ProbeCounts) {
	if len(counts) == 0 {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var sum ProbeCounts
	sum.Merge(m.probes)
	sum.Merge(counts)
	if len(sum) > len(m.probes) || time.Since(m.probesSavedAt) > probesEvery {
		probeLists.Put(tx, onlyKey, sum)
		m.probesSavedAt = time.Now()
	}
	tx.OnCommit(func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.probes.Merge(counts)
	})
}

func (m *Monitor) retireProbes(tx *store.Tx) {
	m.mu.Lock()
	defer m.mu.Unlock()
	maps.DeleteFunc(m.probes, func(_ string, count *ProbeCount) bool { return count.LastHeard < ident.Now().Add(-time.Hour) })
	probeLists.Put(tx, onlyKey, m.probes)
}
