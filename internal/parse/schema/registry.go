package schema

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/twmb/franz-go/pkg/sr"

	"swapd/internal/storage/store"
)

const (
	// cached holds every schema that has been fetched, by registry and id.
	cached = store.Table[definition]("schemas")

	requestTimeout = 10 * time.Second
	maxReferences  = 100
	maxCodecs      = 10_000
	// askAgainAfter is how long an id that cannot be used is not asked about.
	askAgainAfter = 10 * time.Second
)

// ErrUnavailable is wrapped when the registry gives no answer. The record may be good, so it must not be skipped.
var ErrUnavailable = errors.New("the schema registry cannot be reached")

// definition is a schema and all that it refers to.
type definition struct {
	Type string `json:"type"`
	// Parts has each schema after those that it refers to. The last is the record's own.
	Parts []part `json:"parts"`
}

type part struct {
	Name string `json:"name"`
	Text string `json:"text"`
}

// RegistryConfig says how to reach a schema registry.
type RegistryConfig struct {
	URL, User, Password string
	// Roots is nil for the system's certificate authorities.
	Roots *x509.CertPool
	// DB, which may be nil, keeps schemas across restarts.
	DB *store.DB
}

// Registry finds the codecs of records in Confluent's framing. It is safe for concurrent use.
type Registry struct {
	config RegistryConfig
	client *sr.Client
	codecs *lru.Cache[int, resolved]
}

type resolved struct {
	codec Codec
	err   error
	at    time.Time
}

// NewRegistry returns a registry. It connects on first use.
func NewRegistry(config RegistryConfig) (*Registry, error) {
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute,
		TLSClientConfig: &tls.Config{RootCAs: config.Roots, MinVersion: tls.VersionTLS12},
	}
	options := []sr.ClientOpt{sr.URLs(config.URL), sr.UserAgent("swapd"), sr.HTTPClient(&http.Client{Transport: transport, Timeout: requestTimeout})}
	if config.User != "" {
		options = append(options, sr.BasicAuth(config.User, config.Password))
	}
	client, err := sr.NewClient(options...)
	codecs, _ := lru.New[int, resolved](maxCodecs) // Fails only on a size below 1.
	return &Registry{config, client, codecs}, err
}

// URL returns the registry's address.
func (r *Registry) URL() string { return r.config.URL }

// Codec returns the codec of a schema. An error that does not wrap ErrUnavailable says that there is no such schema,
// or that it cannot be used.
func (r *Registry) Codec(ctx context.Context, id int) (Codec, error) {
	known, ok := r.codecs.Get(id)
	retryAfter := askAgainAfter
	if errors.Is(known.err, ErrUnavailable) {
		retryAfter = time.Second
	}
	if !ok || known.err != nil && time.Since(known.at) > retryAfter {
		known.codec, known.err = r.load(ctx, id)
		known.at = time.Now()
		r.codecs.Add(id, known)
	}
	return known.codec, known.err
}

func (r *Registry) load(ctx context.Context, id int) (Codec, error) {
	key := append(store.Name(r.config.URL), store.Uint(uint64(id))...)
	if r.config.DB != nil {
		if d, ok, _ := cached.Read(r.config.DB, key); ok {
			return d.compile()
		}
	}
	d, err := r.fetch(ctx, id)
	if err != nil {
		return nil, err
	}
	if r.config.DB != nil {
		// If this fails, so does storing the records. The schema is then fetched again after a restart.
		_ = r.config.DB.Update(func(tx *store.Tx) error {
			cached.Put(tx, key, d)
			return nil
		})
	}
	return d.compile()
}

func (r *Registry) fetch(ctx context.Context, id int) (definition, error) {
	const schemaNotFound = 40403
	own, err := r.client.SchemaByID(ctx, id)
	if refusal, ok := errors.AsType[*sr.ResponseError](err); ok && refusal.ErrorCode == schemaNotFound {
		return definition{}, fmt.Errorf("the schema registry has no schema with the record's id %d", id)
	}
	d := definition{Type: own.Type.String()}
	if err == nil {
		err = r.addParts(ctx, &d, "record.proto", own, map[sr.SchemaReference]bool{})
	}
	if refusal, ok := errors.AsType[*sr.ResponseError](err); ok {
		err = fmt.Errorf("it answered %d", refusal.StatusCode) // Its body is outside text.
	}
	if err != nil {
		return d, fmt.Errorf("%w: schema %d: %w", ErrUnavailable, id, err)
	}
	return d, nil
}

// addParts adds what a schema refers to, and then the schema.
func (r *Registry) addParts(ctx context.Context, d *definition, name string, schema sr.Schema, seen map[sr.SchemaReference]bool) error {
	for _, reference := range schema.References {
		if seen[reference] {
			continue
		}
		seen[reference] = true
		if len(seen) > maxReferences {
			return errors.New("it has over 100 references")
		}
		referred, err := r.client.SchemaByVersion(sr.WithParams(ctx, sr.ShowDeleted), reference.Subject, reference.Version)
		if err == nil {
			err = r.addParts(ctx, d, reference.Name, referred.Schema, seen)
		}
		if err != nil {
			return err
		}
	}
	if len(schema.Schema) > maxSchema {
		return errors.New("it is over the limit of 4 MiB")
	}
	d.Parts = append(d.Parts, part{name, schema.Schema})
	return nil
}

func (d definition) compile() (Codec, error) {
	switch d.Type {
	case sr.TypeJSON.String():
		return jsonCodec{}, nil
	case sr.TypeProtobuf.String():
		file, err := compileProto(d.Parts[len(d.Parts)-1].Name, func(name string) (string, error) {
			if i := slices.IndexFunc(d.Parts, func(p part) bool { return p.Name == name }); i >= 0 {
				return d.Parts[i].Text, nil
			}
			return "", fs.ErrNotExist
		})
		return framedProto{file}, err
	}
	var texts []string
	for _, p := range d.Parts {
		if !slices.Contains(texts, p.Text) {
			texts = append(texts, p.Text)
		}
	}
	return newAvro(texts)
}
