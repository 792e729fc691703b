package delivery

import (
	"context"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// resendCommand queues delivered messages again. It carries them whole, since a node may have dropped one already.
type resendCommand struct {
	Messages []numberedMessage `json:"messages"`
	At       ident.Millis      `json:"at"`
}

type numberedMessage struct {
	Seq     uint64  `json:"number"`
	Message Message `json:"message"`
}

// resendBytes keeps a resendCommand within what a cluster's log takes.
const resendBytes = 256 << 10

func (o *Outbox) applyResend(tx *store.Tx, c resendCommand) error {
	lackedUpTo, _ := forgotten.Get(tx, store.Name(""))
	for _, m := range c.Messages {
		if dropSettled(tx, m.Seq) || m.Seq <= lackedUpTo {
			m.Message.Queued = c.At
			o.Enqueue(tx, m.Message)
		} else {
			o.SkipNumber(tx) // It has been erased or resent meanwhile.
		}
	}
	return nil
}

// Resend queues up to limit of a client's dead and delivered events again, under their ids and in their order. They move to
// the end of its log. It returns how many.
func (o *Outbox) Resend(ctx context.Context, q LogQuery, limit int) (total int, err error) {
	var latest uint64
	if err := o.db.View(func(tx *store.Tx) error {
		latest = latestOf(tx, q.Client)
		return nil
	}); err != nil {
		return 0, err
	}
	// A node that had dropped an event for its age could not tell whether it has been erased meanwhile.
	oldest := ident.Now().Add(min(o.config.KeepEvents/10, 10*time.Minute) - o.config.KeepEvents)
	visible := q.Visible
	q.Visible = func(e *LoggedEvent) (bool, error) {
		if e.Cursor <= latest && (e.State == Dead || e.State == Delivered && e.Queued >= oldest) {
			return visible(e)
		}
		return false, nil
	}
	for total < limit && q.After < latest {
		events, next, err := o.search(ctx, q, min(limit-total, logStep))
		if err != nil || len(events) == 0 {
			return total, err
		}
		if err := o.resendAll(events); err != nil {
			return total, err
		}
		total += len(events)
		q.After = next
	}
	return total, nil
}

func (o *Outbox) resendAll(events []LoggedEvent) error {
	for len(events) > 0 {
		count, err := o.resendRun(events)
		if err != nil {
			return err
		}
		events = events[count:]
	}
	return nil
}

// resendRun appends one command, for as many of the first events as are in one state and fit in it.
func (o *Outbox) resendRun(events []LoggedEvent) (count int, err error) {
	var seqs []uint64
	command := resendCommand{At: ident.Now()}
	for size := 0; count < len(events) && events[count].State == events[0].State && size < resendBytes; count++ {
		e := &events[count]
		seqs = append(seqs, e.Cursor)
		command.Messages = append(command.Messages, numberedMessage{e.Cursor, e.Message})
		size += 2*len(e.Body) + 2*len(e.Sink.Secrets) + len(e.Sink.URL) + 512
	}
	if events[0].State == Dead {
		return count, appendAll(o.commands.replay, seqs)
	}
	return count, o.commands.resend(command)
}
