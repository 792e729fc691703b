package rig

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Sink takes what is posted to it.
type Sink struct {
	*httptest.Server
	t testing.TB

	mu       sync.Mutex
	answer   func(http.ResponseWriter, Request) int
	requests []Request
	accepted []JSON
}

// Request is one request to a sink.
type Request struct {
	*http.Request
	Event JSON
	At    time.Time
}

// Form returns the fields of a request whose body is a form.
func (r Request) Form() url.Values {
	values, _ := url.ParseQuery(string(r.Event))
	return values
}

// NewSink returns a sink that accepts everything.
func NewSink(t testing.TB) *Sink { return newSink(t, httptest.NewServer) }

// NewTLSSink returns a sink on HTTPS, and the file of its certificate.
func NewTLSSink(t testing.TB) (*Sink, string) {
	s := newSink(t, httptest.NewTLSServer)
	return s, certificateFile(t, s.Server)
}

// certificateFile returns the file of a test server's certificate.
func certificateFile(t testing.TB, server *httptest.Server) string {
	return WriteFile(t, "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
}

func newSink(t testing.TB, start func(http.Handler) *httptest.Server) *Sink {
	s := &Sink{t: t}
	s.Status(http.StatusNoContent)
	s.Server = start(s)
	t.Cleanup(func() { _ = s.Config.Close(); s.Close() })
	return s
}

// Answer has answer choose the status of each request from now on. It may block until the request is given up, or write
// the response itself and return 0.
func (s *Sink) Answer(answer func(http.ResponseWriter, Request) int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answer = answer
}

// Status answers every request with one status from now on.
func (s *Sink) Status(status int) { s.Answer(func(http.ResponseWriter, Request) int { return status }) }

func (s *Sink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	request := Request{r, JSON(body), time.Now()}
	s.mu.Lock()
	s.requests = append(s.requests, request)
	answer := s.answer
	s.mu.Unlock()
	status := answer(w, request)
	if status/100 == 2 {
		s.mu.Lock()
		s.accepted = append(s.accepted, request.Event)
		s.mu.Unlock()
	}
	if status != 0 {
		w.WriteHeader(status)
	}
}

// Requests returns all requests so far, accepted or not.
func (s *Sink) Requests() []Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.requests)
}

// AwaitRequests waits for n requests at least.
func (s *Sink) AwaitRequests(n int) []Request {
	s.t.Helper()
	Await(s.t, fmt.Sprint("the sink has had requests: ", n), func() bool { return len(s.Requests()) >= n })
	return s.Requests()
}

// Events returns the bodies that it has accepted, repeats included.
func (s *Sink) Events() []JSON {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.accepted)
}

// Await waits until it has accepted n bodies at least.
func (s *Sink) Await(n int) []JSON {
	s.t.Helper()
	Await(s.t, fmt.Sprint("the sink has accepted events: ", n), func() bool { return len(s.Events()) >= n })
	return s.Events()
}

// SelfSigned returns a certificate for loopback and its key, as PEM.
func SelfSigned(t testing.TB) (certificate, key string) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = "test"
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	require.NoError(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
}
