package rig

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/sr"
)

// Registry is a small schema registry. It follows Confluent's API documentation for the calls that producers and
// swapd make, and wants basic authentication as RegistryUser.
type Registry struct {
	*httptest.Server
	// CA is the file of its certificate.
	CA string
	// Away makes it answer 503.
	Away atomic.Bool

	mu      sync.Mutex
	schemas []sr.SubjectSchema
}

// The registry's credentials.
const (
	RegistryUser     = "reader"
	RegistryPassword = "registry-secret"
)

// NewRegistry returns an empty registry on HTTPS.
func NewRegistry(t testing.TB) *Registry {
	r := &Registry{}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /subjects/{subject}/versions", r.register)
	mux.HandleFunc("POST /subjects/{subject}", r.register)
	mux.HandleFunc("GET /schemas/ids/{id}", func(w http.ResponseWriter, request *http.Request) {
		r.find(w, func(s sr.SubjectSchema) bool { return strconv.Itoa(s.ID) == request.PathValue("id") })
	})
	mux.HandleFunc("GET /subjects/{subject}/versions/{version}", func(w http.ResponseWriter, request *http.Request) {
		r.find(w, func(s sr.SubjectSchema) bool {
			return s.Subject == request.PathValue("subject") && strconv.Itoa(s.Version) == request.PathValue("version")
		})
	})
	r.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		switch user, password, _ := request.BasicAuth(); {
		case r.Away.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		case user != RegistryUser || password != RegistryPassword:
			w.WriteHeader(http.StatusUnauthorized)
		default:
			w.Header().Set("Content-Type", "application/vnd.schemaregistry.v1+json")
			mux.ServeHTTP(w, request)
		}
	}))
	t.Cleanup(r.Close)
	r.CA = certificateFile(t, r.Server)
	return r
}

// Flags returns the flags that make swapd use the registry. The password goes in the environment.
func (r *Registry) Flags() []string {
	return []string{"--schema-registry", r.URL, "--schema-registry-ca", r.CA, "--schema-registry-user", RegistryUser}
}

// Add registers a schema unless it is there, and returns it with its id.
func (r *Registry) Add(subject string, schema sr.Schema) sr.SubjectSchema {
	r.mu.Lock()
	defer r.mu.Unlock()
	added := sr.SubjectSchema{Subject: subject, Version: 1, ID: len(r.schemas) + 1, Schema: schema}
	for _, known := range r.schemas {
		if known.Subject == subject && known.Schema.Schema == schema.Schema {
			return known
		} else if known.Subject == subject {
			added.Version++
		}
	}
	r.schemas = append(r.schemas, added)
	return added
}

func (r *Registry) register(w http.ResponseWriter, request *http.Request) {
	var schema sr.Schema
	if err := json.NewDecoder(request.Body).Decode(&schema); err != nil {
		w.WriteHeader(http.StatusUnprocessableEntity)
		return
	}
	_ = json.NewEncoder(w).Encode(r.Add(request.PathValue("subject"), schema))
}

func (r *Registry) find(w http.ResponseWriter, matches func(sr.SubjectSchema) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if i := slices.IndexFunc(r.schemas, matches); i >= 0 {
		_ = json.NewEncoder(w).Encode(r.schemas[i])
		return
	}
	w.WriteHeader(http.StatusNotFound)
	_, _ = io.WriteString(w, `{"error_code":40403,"message":"Schema not found"}`)
}
