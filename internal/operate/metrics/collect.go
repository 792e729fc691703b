package metrics

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"swapd/delivery"
	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/kafka/swaptopic"
	"swapd/internal/operate/inspect"
	"swapd/internal/trust/sources"

	"github.com/prometheus/client_golang/prometheus"
)

// maxSources is the most sources that have metrics of their own.
const maxSources = 2000

// emitter sends metrics. Labels are given as name, value, name, value.
type emitter chan<- prometheus.Metric

func (out emitter) emit(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	fixed := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		fixed[labels[i]] = strings.ToValidUTF8(labels[i+1], "?")
	}
	out <- prometheus.MustNewConstMetric(prometheus.NewDesc("swapd_"+name, help, nil, fixed), kind, value)
}

func (out emitter) gauge(name, help string, value float64, labels ...string) {
	out.emit(prometheus.GaugeValue, name, help, value, labels)
}

func (out emitter) counter(name, help string, value float64, labels ...string) {
	out.emit(prometheus.CounterValue, name, help, value, labels)
}

// Collect reads the node's state.
func (m *Metrics) Collect(metrics chan<- prometheus.Metric) {
	s, statusErr := m.config.Status()
	clients, err := m.config.Clients()
	if err = cmp.Or(statusErr, err); err != nil {
		metrics <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	out := emitter(metrics)
	out.node(&s)
	out.sources(&s)
	out.records(&s, m.config.Counts())
	out.events(&s)
	out.clients(clients, m.config.Requests())
	out.counter("audit_dropped_total", "Audit entries that could not be written.", float64(m.config.AuditDropped()))
}

func (out emitter) node(s *inspect.Status) {
	ready := 0.0
	if s.Ready {
		ready = 1
	}
	out.gauge("build_info", "Always 1.", 1, "version", s.Version)
	out.gauge("ready", "1 while answers are fresh.", ready)
	out.gauge("lines", "Lines known.", float64(s.Lines))
	out.gauge("store_bytes", "Size of the data file.", float64(s.FileBytes))
	if s.FreeBytes != nil {
		out.gauge("disk_free_bytes", "Room on the data file's disk.", float64(*s.FreeBytes))
	}
	out.gauge("feed_gaps", "Gaps that the operator has not accepted.", float64(len(s.Gaps)))
	for _, p := range s.Partitions {
		labels := []string{"topic", p.Topic, "partition", strconv.Itoa(int(p.Partition))}
		out.gauge("feed_lag_records", "Records published and not yet stored.", float64(p.Lag), labels...)
		if p.ReadThrough != 0 {
			out.gauge("feed_lag_seconds", "Time since the partition was last read to its end.", max(0, time.Since(p.ReadThrough.Time()).Seconds()), labels...)
		}
	}
}

func (out emitter) sources(s *inspect.Status) {
	faulty := 0
	for _, source := range s.Sources {
		if source.Fault != "" {
			faulty++
		}
		if name := source.Name; source.LastHeard != 0 && len(s.Sources) <= maxSources {
			out.gauge("source_silence_seconds", "Time since the source's latest attach.", max(0, ident.Now().Sub(source.LastHeard).Seconds()), "source", name)
			out.gauge("source_lateness_seconds", "How much older than its arrival that attach was.", float64(source.LatenessMillis)/1000, "source", name)
			out.fieldShares("source", name, source.Recent)
		}
	}
	out.gauge("faulty_sources", "Partitions and posting clients whose faults make answers stale.", float64(faulty))
	out.gauge("lines_in_doubt", "Lines on which a record suggested a swap that is not settled yet.", float64(s.LinesInDoubt))
	out.gauge("failing_jobs", "Background jobs that keep failing.", float64(len(s.FailingJobs)))
	for _, p := range s.Probes {
		out.counter("probe_attaches_total", "Attaches that named the probe.", float64(p.Accepted), "probe", p.Name)
		out.counter("probe_rejects_total", "Rejected records that named the probe.", float64(p.Rejected), "probe", p.Name)
		if p.LastHeard != 0 {
			out.gauge("probe_silence_seconds", "Time since the probe's latest attach.", max(0, ident.Now().Sub(p.LastHeard).Seconds()), "probe", p.Name)
			out.gauge("probe_lateness_seconds", "How much older than its arrival that attach was.", float64(p.LatenessMillis)/1000, "probe", p.Name)
			out.gauge("probe_lost_fields", "Identifiers that the probe used to send, and no longer does.", float64(len(p.Lost())), "probe", p.Name)
			out.fieldShares("probe", p.Name, p.Recent)
		}
	}
}

// fieldShares is for a source or a probe, which kind says.
func (out emitter) fieldShares(kind, name string, recent sources.FieldCounts) {
	help := "The share of the " + kind + "'s recent attaches that had the field."
	out.gauge(kind+"_field_ratio", help, float64(recent.IMEIShare())/100, kind, name, "field", "imei")
	out.gauge(kind+"_field_ratio", help, float64(recent.IMSIShare())/100, kind, name, "field", "imsi")
}

func (out emitter) records(s *inspect.Status, counts ingest.Counts) {
	out.counter("attaches_total", "Attaches stored.", float64(counts.Accepted))
	out.counter("attaches_skipped_total", "Records that were well-formed and held no attach.", float64(counts.Skipped))
	out.counter("attaches_partial_total", "Attaches stored without an identifier that could not be read.", float64(counts.Partial))
	out.counter("attaches_roaming_total", "Skipped records that had no number, and the IMSI of another network.", float64(counts.Roamers))
	out.gauge("waiting_sims", "SIMs whose attaches wait for their line to be learned.", float64(s.WaitingSIMs))
	out.counter("attaches_given_up_total", "Attaches that waited too long for that, or found no room to wait.", float64(s.GivenUp))
	out.counter("attaches_retimed_total", "Attaches whose time could not be right, and was replaced.", float64(counts.Retimed))
	for cause, n := range counts.Rejected {
		out.counter("rejects_total", "Records rejected.", float64(n), "cause", string(cause))
	}
	out.counter("swaps_total", "Swaps detected.", float64(s.DeviceSwaps), "kind", "device")
	out.counter("swaps_total", "Swaps detected.", float64(s.SIMSwaps), "kind", "sim")
}

func (out emitter) events(s *inspect.Status) {
	out.gauge("subscriptions", "Active subscriptions.", float64(s.Subscriptions))
	out.gauge("shares", "Shares of the delivery work that this node holds, of 64.", float64(s.Shards))
	out.gauge("unowned_shares", "Shares that no node is known to hold. Their events are not being sent.", float64(s.UnownedShards))
	out.gauge("kafka_warnings", "Ways in which Kafka, as it is set up, could lose records or hide a loss.", float64(len(s.Warnings)))
	out.gauge("outbox_pending", "Events waiting for delivery.", float64(s.Pending))
	out.gauge("outbox_oldest_seconds", "Age of the oldest waiting event.", float64(s.OldestPending))
	out.gauge("outbox_dead_letters", "Events that were given up.", float64(s.Dead))
	out.counter("delivery_attempts_total", "Requests to sinks.", float64(s.Delivered), "result", "success")
	out.counter("delivery_attempts_total", "Requests to sinks.", float64(s.Failed), "result", "failure")
	out.gauge("watched_numbers", "Numbers on all watchlists.", float64(s.Watched))
	unpublished := cmp.Or(s.EventsTopic, &swaptopic.Backlog{})
	out.gauge("events_topic_backlog", "Swaps that are not yet known to be in the events topic.", float64(unpublished.Swaps))
	out.gauge("events_topic_oldest_seconds", "Age of the oldest of those.", float64(unpublished.OldestSeconds))
}

func (out emitter) clients(clients []delivery.ClientStats, requestsOf map[string]inspect.Requests) {
	for _, c := range clients {
		name := c.Client
		out.gauge("client_outbox_pending", "A client's events that wait for delivery.", float64(c.Pending), "client", name)
		out.gauge("client_outbox_oldest_seconds", "Age of a client's oldest waiting event.", c.Oldest.Seconds(), "client", name)
		out.gauge("client_outbox_dead_letters", "A client's events that were given up.", float64(c.Dead), "client", name)
		out.counter("client_delivery_attempts_total", "Requests to a client's sinks.", float64(c.Successes), "client", name, "result", "success")
		out.counter("client_delivery_attempts_total", "Requests to a client's sinks.", float64(c.Failures), "client", name, "result", "failure")
	}
	for client, requests := range requestsOf {
		for class, n := range map[string]uint64{"2xx": requests.Answered, "4xx": requests.Rejected, "5xx": requests.Failed} {
			out.counter("client_requests_total", "A client's requests, by class of status.", float64(n), "client", client, "status", class)
		}
	}
}
