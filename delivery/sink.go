package delivery

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

const (
	maxURL        = 2 << 10
	lookupTimeout = 2 * time.Second
)

// ErrSink is wrapped by the errors of a URL that may not be a sink.
var ErrSink = errors.New("the sink is not acceptable")

var errAddress = fmt.Errorf("%w: it is not on a public address, and the operator has not allowed its network (--sink-allow)", ErrSink)

// Sink is where messages go.
type Sink struct {
	URL string `json:"url"`
	// Host is the URL's host and port.
	Host string `json:"host"`
	// Endpoint is a hash of the URL's path without the ids in it. Endpoints of one host can fail independently.
	// For a sink that refers to a registered endpoint, it names that instead.
	Endpoint string `json:"endpoint"`
	// Secrets is the request's extra headers, sealed, and SecretsID is equal for equal headers.
	Secrets   []byte `json:"secrets,omitzero"`
	SecretsID string `json:"secretsId,omitzero"`
	// Own says that the operator chose it, so it may be anywhere.
	Own bool `json:"own,omitzero"`
}

// Pack lists the stored fields. They are embedded in other records, so adding one needs a migration.
func (s *Sink) Pack(f *store.Fields) {
	store.Text(f, &s.URL)
	store.Text(f, &s.Host)
	store.Text(f, &s.Endpoint)
	store.Text(f, &s.Secrets)
	store.Text(f, &s.SecretsID)
	store.Flag(f, &s.Own)
}

// Sinks says which sinks are allowed and how they are reached.
type Sinks struct {
	// Allow is the networks that sinks may be on beside the public internet.
	Allow     []netip.Prefix
	AllowHTTP bool
	// Roots is nil for the system's authorities.
	Roots *x509.CertPool
	Proxy *url.URL
	// Keys seals the sinks' secrets. If it is nil, Key does.
	Keys *seal.Ring
	Key  seal.Key
}

func (s *Sinks) keys() *seal.Ring {
	if s.Keys == nil {
		return seal.NewRing(s.Key)
	}
	return s.Keys
}

// Reseal seals a sink's secrets with the current key, and reports whether they had an earlier one.
func (s *Sinks) Reseal(sink *Sink) bool { return s.keys().Reseal(&sink.Secrets, []byte(sink.URL)) }

// New checks a sink, and seals the headers that its requests are to carry.
func (s *Sinks) New(ctx context.Context, rawURL string, headers map[string]string) (Sink, error) {
	if len(rawURL) > maxURL {
		return Sink{}, fmt.Errorf("%w: its URL is over the limit of %d bytes", ErrSink, maxURL)
	}
	u, err := s.parse(rawURL)
	if err != nil {
		return Sink{}, err
	}
	if err := s.checkHost(ctx, u.Hostname()); err != nil {
		return Sink{}, err
	}
	port := cmp.Or(u.Port(), map[string]string{"https": "443", "http": "80"}[u.Scheme])
	sink := Sink{URL: rawURL, Host: net.JoinHostPort(strings.TrimSuffix(strings.ToLower(u.Hostname()), "."), strings.TrimLeft(port, "0"))}
	sink.Endpoint = s.shortHash("endpoint " + pathID.ReplaceAllString(u.Path, "*"))
	if len(headers) > 0 {
		plain, err := json.Marshal(headers, json.Deterministic(true))
		if err != nil {
			return Sink{}, err
		}
		sink.Secrets = s.keys().Seal(plain, []byte(rawURL))
		sink.SecretsID = s.shortHash("headers " + string(plain))
	}
	return sink, nil
}

// headersOf opens a sink's headers.
func (s *Sinks) headersOf(sink *Sink) (headers map[string]string, err error) {
	if sink.Secrets == nil {
		return nil, nil
	}
	plain, err := s.keys().Open(sink.Secrets, []byte(sink.URL))
	if err == nil {
		err = json.Unmarshal(plain, &headers)
	}
	return headers, err
}

// pathID matches a part of a path that has a digit.
var pathID = regexp.MustCompile(`[^/]*\d[^/]*`)

func (s *Sinks) shortHash(text string) string {
	hash := s.keys().First().Derive(text)
	return hex.EncodeToString(hash[:6])
}

// NewOwn is New for a sink of the operator's own.
func (s *Sinks) NewOwn(rawURL string, headers map[string]string) (Sink, error) {
	sink, err := s.unguarded().New(context.Background(), rawURL, headers)
	sink.Own = true
	return sink, err
}

func (s *Sinks) unguarded() *Sinks {
	return &Sinks{Allow: prefixes("0.0.0.0/0", "::/0"), AllowHTTP: true, Roots: s.Roots, Keys: s.Keys, Key: s.Key}
}

// numericHost matches the spellings of an IPv4 address that some resolvers take and netip does not.
var numericHost = regexp.MustCompile(`(?i)(^|\.)(0x[0-9a-f]*|\d+)\.?$`)

func (s *Sinks) parse(rawURL string) (*url.URL, error) {
	u, err := url.Parse(rawURL)
	switch {
	case err != nil || u.Hostname() == "" || strings.ContainsAny(rawURL, " \t"):
		return nil, fmt.Errorf("%w: it must be a URL such as https://example.com/events", ErrSink)
	case u.Scheme != "https" && u.Scheme != "http":
		return nil, fmt.Errorf("%w: it must use https", ErrSink)
	case u.Scheme == "http" && !s.AllowHTTP:
		return nil, fmt.Errorf("%w: it must use https, unless the operator allows http (--sink-allow-http)", ErrSink)
	case u.User != nil:
		return nil, fmt.Errorf("%w: its URL must not hold a user name or password", ErrSink)
	}
	if port, err := strconv.ParseUint(cmp.Or(u.Port(), "443"), 10, 16); err != nil || port == 0 {
		return nil, fmt.Errorf("%w: its port must be from 1 to 65535", ErrSink)
	}
	return u, nil
}

// checkHost lets a name that does not resolve pass: that may be a passing fault, and the address that is
// dialled is checked again.
func (s *Sinks) checkHost(ctx context.Context, host string) error {
	addr, err := netip.ParseAddr(host)
	addrs := []netip.Addr{addr}
	if err != nil {
		if numericHost.MatchString(host) {
			return fmt.Errorf("%w: its host is neither a name nor a plain IP address", ErrSink)
		}
		ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
		defer cancel()
		addrs, _ = net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	}
	for _, addr := range addrs {
		if !permitted(addr, s.Allow) {
			return errAddress
		}
	}
	return nil
}
