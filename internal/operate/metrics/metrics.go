// Package metrics shows a node's figures to Prometheus. The only labels that come from outside are the names of
// probes and clients, which are bounded in number and length.
package metrics

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"swapd/delivery"
	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/kafka/swaptopic"
	"swapd/internal/operate/inspect"
)

// Config says where the figures come from.
type Config struct {
	Status       func() (inspect.Status, error)
	Counts       func() ingest.Counts
	AuditDropped func() uint64
	Clients      func() ([]delivery.ClientStats, error)
}

// Metrics collects a node's figures.
type Metrics struct {
	config   Config
	requests *prometheus.HistogramVec
	byLabels sync.Map // Of requestLabels to prometheus.Observer; the vector's own look-up allocates.
}

type requestLabels struct {
	route  string
	status int
}

// New returns the metrics of a node.
func New(config Config) *Metrics {
	return &Metrics{config: config, requests: prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "swapd_api_request_duration_seconds", Help: "Time to answer a request of the public API.",
		Buckets: []float64{.0001, .00025, .001, .0025, .01, .025, .1, .25, 1, 5},
	}, []string{"route", "status"})}
}

// Observe counts a request.
func (m *Metrics) Observe(route string, status int, took time.Duration) {
	cached, _ := m.byLabels.Load(requestLabels{route, status})
	observer, ok := cached.(prometheus.Observer)
	if !ok {
		observer = m.requests.WithLabelValues(route, strconv.Itoa(status))
		m.byLabels.Store(requestLabels{route, status}, observer)
	}
	observer.Observe(took.Seconds())
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.requests, m, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// Describe declares nothing, which lets Collect name its metrics where it reads them.
func (m *Metrics) Describe(chan<- *prometheus.Desc) {}

// Collect reads the node's state.
func (m *Metrics) Collect(out chan<- prometheus.Metric) {
	emitter := func(kind prometheus.ValueType) func(name, help string, value float64, labels ...string) {
		return func(name, help string, value float64, labels ...string) {
			fixed := prometheus.Labels{}
			for i := 0; i < len(labels); i += 2 {
				fixed[labels[i]] = labels[i+1]
			}
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc("swapd_"+name, help, nil, fixed), kind, value)
		}
	}
	gauge := emitter(prometheus.GaugeValue)
	counter := emitter(prometheus.CounterValue)
	s, statusErr := m.config.Status()
	clients, err := m.config.Clients()
	if err = cmp.Or(statusErr, err); err != nil {
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	ready := 0.0
	if s.Ready {
		ready = 1
	}
	gauge("build_info", "Always 1.", 1, "version", s.Version)
	gauge("ready", "1 while answers are fresh.", ready)
	gauge("lines", "Lines known.", float64(s.Lines))
	gauge("store_bytes", "Size of the data file.", float64(s.FileBytes))
	gauge("feed_gaps", "Gaps that the operator has not accepted.", float64(len(s.Gaps)))
	for _, p := range s.Partitions {
		labels := []string{"topic", p.Topic, "partition", strconv.Itoa(int(p.Partition))}
		gauge("feed_lag_records", "Records published and not yet stored.", float64(p.Lag), labels...)
		if p.ReadThrough != 0 {
			gauge("feed_lag_seconds", "Time since the partition was last read to its end.", max(0, time.Since(p.ReadThrough.Time()).Seconds()), labels...)
		}
	}

	faulty := 0
	for _, source := range s.Sources {
		if source.Fault != "" {
			faulty++
		}
	}
	gauge("faulty_sources", "Partitions and posting clients whose faults make answers stale.", float64(faulty))
	gauge("lines_in_doubt", "Lines on which a record suggested a swap that is not settled yet.", float64(s.LinesInDoubt))
	gauge("failing_jobs", "Background jobs that keep failing.", float64(len(s.FailingJobs)))
	for _, p := range s.Probes {
		counter("probe_attaches_total", "Attaches that named the probe.", float64(p.Accepted), "probe", p.Name)
		counter("probe_rejects_total", "Rejected records that named the probe.", float64(p.Rejected), "probe", p.Name)
		if p.LastHeard != 0 {
			gauge("probe_silence_seconds", "Time since the probe's latest attach.", max(0, ident.Now().Sub(p.LastHeard).Seconds()), "probe", p.Name)
			gauge("probe_lateness_seconds", "How much older than its arrival that attach was.", float64(p.LatenessMillis)/1000, "probe", p.Name)
		}
	}

	counts := m.config.Counts()
	counter("attaches_total", "Attaches stored.", float64(counts.Accepted))
	counter("attaches_skipped_total", "Records that were well-formed and held no attach.", float64(counts.Skipped))
	counter("attaches_partial_total", "Attaches stored without an identifier that could not be read.", float64(counts.Partial))
	counter("attaches_roaming_total", "Skipped records that had no number, and the IMSI of another network.", float64(counts.Roamers))
	gauge("waiting_sims", "SIMs whose attaches wait for their line to be learned.", float64(s.WaitingSIMs))
	counter("attaches_given_up_total", "Attaches that waited too long for that.", float64(s.GivenUp))
	counter("attaches_retimed_total", "Attaches whose time could not be right, and was replaced.", float64(counts.Retimed))
	for cause, n := range counts.Rejected {
		counter("rejects_total", "Records rejected.", float64(n), "cause", string(cause))
	}
	counter("swaps_total", "Swaps detected.", float64(s.DeviceSwaps), "kind", "device")
	counter("swaps_total", "Swaps detected.", float64(s.SIMSwaps), "kind", "sim")

	gauge("subscriptions", "Active subscriptions.", float64(s.Subscriptions))
	gauge("shares", "Shares of the delivery work that this node holds, of 64.", float64(s.Shards))
	gauge("unowned_shares", "Shares that no node is known to hold. Their events are not being sent.", float64(s.UnownedShards))
	gauge("kafka_warnings", "Ways in which Kafka, as it is set up, could lose records or hide a loss.", float64(len(s.Warnings)))
	gauge("outbox_pending", "Events waiting for delivery.", float64(s.Pending))
	gauge("outbox_oldest_seconds", "Age of the oldest waiting event.", float64(s.OldestPending))
	gauge("outbox_dead_letters", "Events that were given up.", float64(s.Dead))
	counter("delivery_attempts_total", "Requests to sinks.", float64(s.Delivered), "result", "success")
	counter("delivery_attempts_total", "Requests to sinks.", float64(s.Failed), "result", "failure")
	gauge("watched_numbers", "Numbers on all watchlists.", float64(s.Watched))
	for _, c := range clients {
		name := strings.ToValidUTF8(c.Client, "?")
		gauge("client_outbox_pending", "A client's events that wait for delivery.", float64(c.Pending), "client", name)
		gauge("client_outbox_oldest_seconds", "Age of a client's oldest waiting event.", c.Oldest.Seconds(), "client", name)
		gauge("client_outbox_dead_letters", "A client's events that were given up.", float64(c.Dead), "client", name)
		counter("client_delivery_attempts_total", "Requests to a client's sinks.", float64(c.Successes), "client", name, "result", "success")
		counter("client_delivery_attempts_total", "Requests to a client's sinks.", float64(c.Failures), "client", name, "result", "failure")
	}
	unpublished := cmp.Or(s.EventsTopic, &swaptopic.Backlog{})
	gauge("events_topic_backlog", "Swaps that are not yet known to be in the events topic.", float64(unpublished.Swaps))
	gauge("events_topic_oldest_seconds", "Age of the oldest of those.", float64(unpublished.OldestSeconds))
	counter("audit_dropped_total", "Audit entries that could not be written.", float64(m.config.AuditDropped()))
}
