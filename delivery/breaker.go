package delivery

import (
	"net/http"
	"time"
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
)

// breaker is a queue's circuit breaker. While the endpoint is failing, the queue sends one probe at a time.
type breaker struct {
	failureScore int
	successes    int // Since the last time it was failing.
	nextProbe    time.Time
	// recoveredAt is when its backlog was last brought forward.
	recoveredAt time.Time
}

func (b *breaker) failing() bool { return b.failureScore >= failureThreshold }

func (b *breaker) concurrency() int {
	if b.failing() {
		return 1
	}
	return min(maxPerEndpoint, initialConcurrency+b.successes)
}

// observe updates the breaker with a result. It reports whether this is the first success after an outage or a
// restart.
func (q *endpointQueue) observe(result attemptResult) (recovered bool) {
	b, config := &q.breaker, &q.outbox.config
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

	if status := result.Attempt.Status; status/100 == 4 && status != http.StatusRequestTimeout && status != http.StatusTooManyRequests {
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
