package delivery

import (
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"
)

// connectTimeout is needed because a request's deadline does not end the dialling that it started.
const connectTimeout = 10 * time.Second

// sinkClient makes HTTP requests to the sinks that one set of rules allows. It checks the address that it really
// dials, since a name can be made to resolve differently after its sink was accepted. It follows no redirects.
type sinkClient struct {
	*Sinks
	transport *http.Transport
}

// RoundTrip makes one request, if the rules still allow its URL.
func (s sinkClient) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme == "http" && !s.AllowHTTP {
		return nil, errPlainHTTP
	}
	if s.Proxy != nil {
		// The proxy does the dialling, so the nearest we can get is what the name means to us.
		if err := s.checkHost(request.Context(), request.URL.Hostname()); err != nil {
			return nil, err
		}
	}
	return s.transport.RoundTrip(request)
}

func newSinkClient(s *Sinks) sinkClient {
	dialer := &net.Dialer{Timeout: connectTimeout}
	if s.Proxy == nil {
		dialer.Control = func(_, address string, _ syscall.RawConn) error {
			if target, err := netip.ParseAddrPort(address); err != nil || !permitted(target.Addr(), s.Allow) {
				return errAddress
			}
			return nil
		}
	}
	return sinkClient{s, &http.Transport{
		Proxy: http.ProxyURL(s.Proxy), DialContext: dialer.DialContext,
		TLSClientConfig:     &tls.Config{RootCAs: s.Roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout: connectTimeout, ForceAttemptHTTP2: true, DisableCompression: true,
		MaxIdleConns: maxPerClient, MaxIdleConnsPerHost: maxPerHost, IdleConnTimeout: time.Minute,
		MaxResponseHeaderBytes: 32 << 10,
		// A timeout ends only its stream, so without pings a dead connection would take every retry.
		HTTP2: &http.HTTP2Config{SendPingTimeout: connectTimeout, PingTimeout: connectTimeout / 2},
	}}
}
