package delivery

import (
	"context"

	"swapd/internal/storage/store"
)

// send attempts a head, and then others for as long as it need not wait for them. It has entered the passage.
func (l *lane) send(ctx, sending context.Context, h head) {
	o := l.outbox
	for h != (head{}) {
		// What was read ahead may have been settled, put off or handed to another node since.
		letter, found, _ := pending.Read(o.db, store.Uint(h.number))
		current := found && letter.Due == h.due && o.config.Shares.HasLine(letter.Line)
		var result attempted
		if current {
			result = o.attempt(sending, h.number, &letter)
		}
		l.passage.leave()

		o.mu.Lock()
		l.inFlight--
		if current && sending.Err() == nil {
			o.unrecorded = append(o.unrecorded, unrecorded{result, l, l.observe(result)})
			o.resultBell.Ring()
		} else {
			delete(l.busy, h.number)
		}
		h = l.takeAtOnce(ctx)
		if l.inFlight < l.health.window() {
			l.bell.Ring()
		}
		o.mu.Unlock()
	}
}

// takeAtOnce enters the passage and takes a head if both can be had without waiting. The caller holds mu.
func (l *lane) takeAtOnce(ctx context.Context) head {
	if ctx.Err() != nil || !l.passage.tryEnter() {
		return head{}
	}
	next, _ := l.take()
	if next == (head{}) {
		l.passage.leave()
	}
	return next
}
