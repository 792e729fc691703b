package delivery

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

const (
	maxHeaders     = 20
	maxHeaderBytes = 8 << 10
)

// reserved lists the headers that swapd or HTTP itself sets, and so clients may not. A trailing dash marks a
// prefix.
var reserved = []string{
	"authorization", "ce-", "connection", "content-", "expect", "host", "keep-alive", "proxy-", "te", "trailer",
	"transfer-encoding", "upgrade", "user-agent", "webhook-", "x-correlator",
}

// FitsHeader reports whether a client's token is printable ASCII, and no longer than limit.
func FitsHeader(token string, limit int) bool {
	return len(token) <= limit && !strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' })
}

// CheckHeaders returns an error if a client may not have these headers sent to its sink.
func CheckHeaders(headers map[string]string) error {
	size := 0
	for name, value := range headers {
		size += len(name) + len(value)
		lower := strings.ToLower(name)
		switch {
		case len(headers) > maxHeaders || size > maxHeaderBytes:
			return fmt.Errorf("the limit is %d headers and %d bytes in all", maxHeaders, maxHeaderBytes)
		case !httpguts.ValidHeaderFieldName(name):
			return fmt.Errorf("%q is not a header name", name)
		case !httpguts.ValidHeaderFieldValue(value):
			return fmt.Errorf("the value of %s holds a line break or another control character", name)
		case slices.ContainsFunc(reserved, func(r string) bool {
			return lower == r || strings.HasSuffix(r, "-") && strings.HasPrefix(lower, r)
		}):
			return fmt.Errorf("%s is set by the server and cannot be overridden", name)
		}
	}
	return nil
}
