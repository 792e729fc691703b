package broker

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// flakyEndpoint numbers its tokens, each of which lasts a minute.
type flakyEndpoint struct {
	down   bool
	issued int
}

func (e *flakyEndpoint) RoundTrip(*http.Request) (*http.Response, error) {
	if e.down {
		return nil, io.ErrUnexpectedEOF
	}
	e.issued++
	body := fmt.Sprintf(`{"access_token":"token-%d","expires_in":60}`, e.issued)
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(body))}, nil
}

func TestATokenIsRenewedEarlyAndOutlastsAnOutageOfItsEndpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		endpoint := &flakyEndpoint{}
		tokens := newTokenEndpoint(Config{User: "id", Password: "secret", OAuth: OAuthConfig{TokenURL: "http://127.0.0.1/token"}})
		tokens.client.Transport = endpoint
		bearer := &oauthBearer{tokens, []string{"pool=7"}}
		loginAfter := func(wait time.Duration) string {
			time.Sleep(wait)
			_, message, err := bearer.Start(t.Context())
			if err != nil {
				return err.Error()
			}
			return string(message)
		}

		require.Equal(t, "n,,\x01auth=Bearer token-1\x01pool=7\x01\x01", loginAfter(0))
		require.Contains(t, loginAfter(29*time.Second), "token-1")
		require.Contains(t, loginAfter(2*time.Second), "token-2")
		endpoint.down = true
		require.Contains(t, loginAfter(59*time.Second), "token-2")
		require.Contains(t, loginAfter(2*time.Second), "--kafka-token-url")
		endpoint.down = false
		require.Contains(t, loginAfter(2*time.Second), "token-3")
	})
}
