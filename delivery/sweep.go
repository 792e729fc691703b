package delivery

import (
	"context"
	"errors"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// sweep gives up the letters that have outlived RetryFor behind a failing host, where their turn might
// never come, and drops dead letters after KeepDead. Both tables are in order of age, so it reads only
// what is old.
func (o *Outbox) sweep(context.Context) (time.Duration, error) {
	const most = 100 * perCommand
	now := ident.Now()
	var expired, stale []uint64
	err := o.db.View(func(tx *store.Tx) error {
		for key, l := range pending.Prefixed(tx, nil) {
			if l.Queued.Add(o.config.RetryFor) > now || len(expired) == most {
				break
			}
			if o.config.Shares.HasLine(l.Line) && o.stuck(l.lane(), numberIn(key)) {
				expired = append(expired, numberIn(key))
			}
		}
		for key, l := range dead.Prefixed(tx, nil) {
			if l.Due.Add(o.config.KeepDead) > now || len(stale) == most {
				break
			}
			if o.config.Shares.HasLine(l.Line) {
				stale = append(stale, numberIn(key))
			}
		}
		return nil
	})
	if len(expired) > 0 {
		o.config.Log.Warn("events have become dead letters; see swapd deliveries --dead", "count", len(expired))
	}
	err = errors.Join(err, appendAll(o.commands.expire, expired), appendAll(o.commands.discard, stale))
	if len(expired) == most || len(stale) == most {
		return 0, err
	}
	return min(time.Minute, max(o.config.RetryFor/4, 50*time.Millisecond)), err
}

func (o *Outbox) stuck(lane string, number uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	l := o.lanes[lane]
	return l != nil && l.health.failing() && !l.busy[number]
}
