package delivery

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v4"

	"swapd/internal/ident"
)

const (
	maxDelay      = 10 * time.Minute
	maxRetryAfter = time.Hour
	// maxResponse is how much of a response is read, only so that its connection can be used again.
	maxResponse  = 4 << 10
	maxErrorText = 200
)

// attempt posts a letter once, and says what that means for it.
func (o *Outbox) attempt(ctx context.Context, number uint64, l *letter) attempted {
	status, retryAfter, err := o.post(ctx, l)
	now := ident.Now()
	result := attempted{Number: number, Attempt: Attempt{At: now, Status: status, Error: describe(err)}}
	deadline := l.Queued.Add(o.config.RetryFor)
	switch {
	case status/100 == 2:
		result.Outcome = success
		o.successes.Add(1)
		return result
	case status == http.StatusGone:
		result.Outcome = gone
	case now >= deadline:
		result.Outcome = giveUp
	default:
		result.Outcome, result.Held = retry, retryAfter > 0
		result.Due = max(min(now.Add(delay(o.config.RetryInitial, l.Attempts)), deadline), now.Add(retryAfter), l.Due+1)
	}
	o.failures.Add(1)
	return result
}

// delay is the jittered wait after a failure that follows so many earlier ones. The library keeps its
// state in memory, so it is wound forward from the stored count.
func delay(initial time.Duration, earlier int) time.Duration {
	b := backoff.NewExponentialBackOff(
		backoff.WithInitialInterval(initial), backoff.WithMultiplier(2), backoff.WithRandomizationFactor(0.25),
		backoff.WithMaxInterval(max(initial, maxDelay)), backoff.WithMaxElapsedTime(0),
	)
	for range min(earlier, 32) {
		b.NextBackOff()
	}
	return b.NextBackOff()
}

func (o *Outbox) post(ctx context.Context, l *letter) (status int, retryAfter time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, o.config.Timeout)
	defer cancel()
	route := o.guarded
	if l.Sink.Own {
		route = o.own
	}
	request, err := route.request(ctx, l.Sink, l.Body)
	if err != nil {
		return 0, 0, err
	}
	now := strconv.FormatInt(time.Now().Unix(), 10)
	request.Header["Content-Type"] = []string{l.ContentType}
	request.Header["User-Agent"] = []string{"swapd"}
	request.Header["X-Correlator"] = []string{l.ID}
	request.Header["Webhook-Id"] = []string{l.ID}
	request.Header["Webhook-Timestamp"] = []string{now}
	request.Header["Webhook-Signature"] = []string{sign(o.config.Secrets(l.Client), l.ID, now, l.Body)}

	response, err := route.transport.RoundTrip(request)
	if err != nil {
		return 0, 0, err
	}
	_, _ = io.CopyN(io.Discard, response.Body, maxResponse)
	_ = response.Body.Close()
	return response.StatusCode, parseRetryAfter(response.Header.Get("Retry-After")), nil
}

// sign returns the signatures of Standard Webhooks, one for each secret.
func sign(secrets [][]byte, id, timestamp, body string) string {
	signed := []byte(id + "." + timestamp + "." + body)
	signatures := make([]string, len(secrets))
	for i, secret := range secrets {
		mac := hmac.New(sha256.New, secret)
		mac.Write(signed)
		signatures[i] = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}
	return strings.Join(signatures, " ")
}

func parseRetryAfter(header string) time.Duration {
	if header == "" {
		return 0
	}
	var wait time.Duration
	if seconds, err := strconv.ParseUint(header, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		wait = time.Duration(seconds) * time.Second
	} else if date, err := http.ParseTime(header); err == nil {
		wait = time.Until(date)
	}
	return max(0, min(wait, maxRetryAfter))
}

// describe leaves out the URL, whose query may hold a secret.
func describe(err error) string {
	var withURL *url.Error
	switch {
	case err == nil:
		return ""
	case errors.Is(err, context.DeadlineExceeded):
		return "timed out"
	case errors.As(err, &withURL):
		err = withURL.Err
	}
	text := err.Error()
	return strings.ToValidUTF8(text[:min(len(text), maxErrorText)], "")
}
