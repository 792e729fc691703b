// Package metrics shows a node's figures to Prometheus. The only labels that come from outside are the names of
// sources, probes and clients, which are bounded in number and length.
package metrics

import (
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"swapd/delivery"
	"swapd/ingest"
	"swapd/internal/operate/inspect"
)

// Config says where the figures come from.
type Config struct {
	Status       func() (inspect.Status, error)
	Counts       func() ingest.Counts
	AuditDropped func() uint64
	Clients      func() ([]delivery.ClientStats, error)
	Requests     func() map[string]inspect.Requests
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
