package delivery

import (
	"context"
	"errors"
	"io"
	"net/http"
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
	maxResponse = 4 << 10
)

// attempt posts an entry once, unless its review has failed, and returns the outcome.
func (o *Outbox) attempt(ctx context.Context, seq uint64, e *reviewedEntry) attemptResult {
	var status int
	var retryAfter time.Duration
	err := e.reviewErr
	if err == nil {
		status, retryAfter, err = o.post(ctx, &e.entry)
	}
	now := ident.Now()
	result := attemptResult{Seq: seq, Attempt: Attempt{At: now, Status: status, Error: describe(err)}}
	if errors.Is(err, ErrWithheld) || errors.Is(err, ErrNoSink) {
		result.Outcome, result.withheld = giveUp, true
		return result
	}
	result.target, result.unreachable, result.holdUntil = e.target, isUnreachable(err), now.Add(retryAfter)
	o.tracker.count(e.Client, status/100 == 2)
	deadline := e.Queued.Add(o.config.RetryFor)
	switch {
	case status/100 == 2:
		result.Outcome = success
		o.successes.Add(1)
		return result
	case status == http.StatusGone:
		result.Outcome = gone
		o.config.Log.Warn("a sink answered 410, which makes the event a dead letter and ends its subscription, unless that is a watchlist",
			"host", forLog(e.Sink.Host), "client", e.Client, "subscription", e.Stream)
	case now >= deadline:
		result.Outcome, result.RetryAfter = giveUp, retryAfter > 0
	default:
		result.Outcome, result.RetryAfter = retry, retryAfter > 0
		result.Due = max(result.holdUntil, e.Due+1)
		if !result.holdsEndpoint() { // Otherwise other nodes take Due for the end of the hold.
			result.Due = max(result.Due, min(now.Add(delay(o.config.RetryInitial, e.Attempts)), deadline))
		}
	}
	o.failures.Add(1)
	return result
}

// delay returns the jittered wait after a failure, given the number of earlier failures. The backoff library keeps
// its state in memory, so it is stepped forward to the stored count.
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

func (o *Outbox) post(ctx context.Context, e *entry) (status int, retryAfter time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, o.config.Timeout)
	defer cancel()
	r, err := o.routeOf(e)
	if err != nil {
		return 0, 0, err
	}
	client := o.guarded
	if e.Sink.Own {
		client = o.own
	}
	// An OAuth token that is refused is replaced, and the message is sent again at once.
	for refused := ""; ; {
		request, token, err := o.request(ctx, e, r)
		if err != nil || token != "" && token == refused {
			return status, 0, err
		}
		response, err := client.RoundTrip(request)
		if err != nil {
			return 0, 0, err
		}
		if response.Body != http.NoBody {
			_, _ = io.CopyN(io.Discard, response.Body, maxResponse)
		}
		_ = response.Body.Close()
		status = response.StatusCode
		if status != http.StatusUnauthorized || token == "" || refused != "" {
			return status, parseRetryAfter(response.Header.Get("Retry-After")), nil
		}
		r.endpoint.tokens.refused(token)
		refused = token
	}
}

// request returns the signed request for an entry, and the OAuth token in it, if any.
func (o *Outbox) request(ctx context.Context, e *entry, r route) (request *http.Request, token string, err error) {
	if request, err = http.NewRequestWithContext(ctx, http.MethodPost, r.url, strings.NewReader(e.Body)); err != nil {
		return nil, "", err
	}
	for name, value := range r.headers {
		request.Header.Set(name, value)
	}
	if r.endpoint != nil {
		if token, err = o.authorize(request, r.endpoint); err != nil {
			return nil, "", err
		}
	}
	now := strconv.FormatInt(time.Now().Unix(), 10)
	request.Header["Content-Type"] = []string{e.ContentType}
	request.Header["User-Agent"] = []string{"swapd"}
	request.Header["X-Correlator"] = []string{e.ID}
	request.Header["Webhook-Id"] = []string{e.ID}
	request.Header["Webhook-Timestamp"] = []string{now}
	request.Header["Webhook-Signature"] = []string{sign(o.config.Secrets(e.Client), e.ID, now, e.Body)}
	return request, token, nil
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
