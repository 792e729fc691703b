package delivery

import (
	"net/http"
	"time"

	"swapd/internal/worker"
)

const (
	// An endpoint counts as failing once the weights of its failures add up to the threshold, with no success in
	// between. A client error such as 401 or 404 weighs little, since it usually concerns one subscription.
	failureThreshold  = 50
	outageWeight      = 10
	clientErrorWeight = 1

	// initialConcurrency is how many requests a queue may have in flight at first. Each success adds one.
	initialConcurrency = 8

	maxProbeInterval = 5 * time.Second
	// A target is down after downAfter such attempts. If maxDownTargets have had one, the whole endpoint is taken to be.
	downAfter      = 5
	maxDownTargets = 4096
)

// breaker is a queue's circuit breaker. While the endpoint is failing, the queue retries one message at a time, as a probe.
type breaker struct {
	failureScore int
	successes    int // Since the last time it was failing.
	nextProbe    time.Time
	// recoveredAt is when its backlog was last brought forward.
	recoveredAt time.Time

	// unreachable says that the latest attempt did not get as far as a request. down counts, by target, the attempts in a row
	// that timed out or were told that the service is unavailable.
	unreachable bool
	down        map[target]int
}

func (b *breaker) failing() bool { return b.failureScore >= failureThreshold }

func (b *breaker) concurrency() int { return min(maxPerEndpoint, initialConcurrency+b.successes) }

// holdsBack reports whether a first attempt should wait its turn as a probe.
func (b *breaker) holdsBack(t target) bool {
	return b.failing() && (b.unreachable || b.down[t] >= downAfter || len(b.down) >= maxDownTargets)
}

// retryWait returns how long the next retry must wait. Retries leave a quarter of the requests to first attempts.
func (b *breaker) retryWait(inFlight int) time.Duration {
	switch {
	case !b.failing() && inFlight < b.concurrency()*3/4:
		return 0
	case inFlight > 0:
		return worker.Never
	}
	return max(0, time.Until(b.nextProbe))
}

// observe updates the breaker with a result. It reports whether this is the first success after an outage or a
// restart.
func (q *endpointQueue) observe(result attemptResult) (recovered bool) {
	b, config := &q.breaker, &q.outbox.config
	if result.withheld {
		return false
	}
	if result.holdsEndpoint() {
		q.heldUntil = max(q.heldUntil, result.holdUntil)
	}
	b.observeTarget(result)
	wasFailing := b.failing()
	if result.Outcome == success || result.Outcome == gone {
		if wasFailing {
			config.Log.Info("a sink works again", "host", forLog(q.host), "client", q.client)
		}
		// An endpoint that always fails for some subscriptions would seem to recover with each event of the others,
		// so recoveries are rate-limited.
		recovered = b.successes == 0 && time.Since(b.recoveredAt) > 10*config.RetryInitial
		if recovered {
			b.recoveredAt = time.Now()
		}
		b.failureScore, b.successes = 0, b.successes+1
		return recovered
	}

	if status := result.Attempt.Status; status/100 == 4 && !isUnavailable(status) {
		b.failureScore += clientErrorWeight
	} else {
		b.failureScore += outageWeight
	}
	if b.failing() {
		b.successes = 0
		b.nextProbe = time.Now().Add(min(config.RetryInitial, maxProbeInterval))
		if !wasFailing {
			config.Log.Warn("a sink is failing, and is probed until it works",
				"host", forLog(q.host), "client", q.client, "status", result.Attempt.Status, "error", result.Attempt.Error)
		}
	}
	return false
}

func (b *breaker) observeTarget(result attemptResult) {
	b.unreachable = result.unreachable
	status := result.Attempt.Status
	switch {
	case status != 0 && !isUnavailable(status) && len(b.down) >= maxDownTargets:
		b.down = nil
	case status != 0 && !isUnavailable(status):
		delete(b.down, result.target)
	case b.down == nil:
		b.down = map[target]int{result.target: 1}
	case len(b.down) < maxDownTargets:
		b.down[result.target]++
	}
}

// isUnavailable reports whether a status is about the service, and not about the message that was sent.
func isUnavailable(status int) bool {
	return status == http.StatusRequestTimeout || status == http.StatusTooManyRequests ||
		status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
}
