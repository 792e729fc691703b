package sources

import (
	"maps"
	"slices"
	"strings"

	"swapd/internal/ident"
)

// Status is the state of all sources and probes, for operators.
type Status struct {
	Sources []SourceStatus `json:"sources"`
	Probes  []ProbeStatus  `json:"probes"`
}

// SourceStatus is the state of one source.
type SourceStatus struct {
	Name      string       `json:"name"`
	LastHeard ident.Millis `json:"lastHeard,omitzero"`
	// MaxSilenceSeconds is the limit that it is held to, or 0.
	MaxSilenceSeconds int64  `json:"maxSilenceSeconds,omitzero"`
	Fault             string `json:"fault,omitzero"`
	// LatenessMillis is how much older than its arrival the latest attach was.
	LatenessMillis int64       `json:"latenessMillis"`
	Recent         FieldCounts `json:"recent"`
}

// ProbeStatus is the figures of one probe.
type ProbeStatus struct {
	Name string `json:"name"`
	ProbeCount
}

// Status returns the current state, in order of name.
func (m *Monitor) Status() (status Status) {
	faults := map[string]string{}
	for _, f := range slices.Backward(m.overdue()) {
		faults[f.source] = f.describe()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(m.sources)) {
		if h := &m.sources[name].health; !h.Retired {
			status.Sources = append(status.Sources, SourceStatus{
				Name: name, LastHeard: h.LastHeard, MaxSilenceSeconds: int64(m.config.silenceLimit(h).Seconds()), Fault: faults[name],
				LatenessMillis: h.LatenessMillis, Recent: h.Recent,
			})
		}
		delete(faults, name)
	}
	for _, topic := range slices.Sorted(maps.Keys(faults)) { // Those that have never sent an attach.
		status.Sources = append(status.Sources, SourceStatus{Name: topic, Fault: faults[topic]})
	}
	for _, name := range slices.Sorted(maps.Keys(m.probes)) {
		status.Probes = append(status.Probes, ProbeStatus{name, *m.probes[name]})
	}
	return status
}

// HasHTTP reports whether any client has posted attaches.
func (m *Monitor) HasHTTP() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for name := range m.sources {
		if strings.HasPrefix(name, httpPrefix) {
			return true
		}
	}
	return false
}
