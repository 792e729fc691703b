package auth

import (
	"math"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

// maxLimiters bounds the clients or addresses that are tracked. The one idle for longest starts afresh.
const maxLimiters = 100_000

type limiters struct {
	byKey *lru.Cache[string, *rate.Limiter]
}

func newLimiters() *limiters {
	cache, _ := lru.New[string, *rate.Limiter](maxLimiters) // Fails only on a size below 1.
	return &limiters{cache}
}

func (l *limiters) get(key string, perSecond float64, burst int) *rate.Limiter {
	limiter, ok := l.byKey.Get(key)
	if !ok {
		limiter = rate.NewLimiter(rate.Limit(perSecond), burst)
		if first, raced, _ := l.byKey.PeekOrAdd(key, limiter); raced {
			limiter = first
		}
	}
	if limiter.Limit() != rate.Limit(perSecond) {
		limiter.SetLimit(rate.Limit(perSecond))
		limiter.SetBurst(burst)
	}
	return limiter
}

// retryAfter takes one request from the key's allowance, or returns how many seconds it must wait for one.
func (l *limiters) retryAfter(key string, perSecond float64, burst int) int {
	limiter, now := l.get(key, perSecond, burst), time.Now()
	if limiter.AllowN(now, 1) {
		return 0
	}
	return max(1, int(math.Ceil((1-limiter.TokensAt(now))/perSecond)))
}
