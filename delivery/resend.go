package delivery

import (
	"context"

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
			// It has been erased or resent meanwhile. Its number is used up all the same, so that all nodes go on
			// numbering alike whatever they had dropped.
			counters.Count(tx, queuedCount, 1)
		}
	}
	return nil
}

// Resend queues up to limit of a client's dead and delivered events again, under their ids and in their order. They move to
// the end of its log. It returns how many.
func (o *Outbox) Resend(ctx context.Context, q LogQuery, limit int) (int, error) {
	visible := q.Visible
	q.Visible = func(e *LoggedEvent) (bool, error) {
		if e.State != Dead && e.State != Delivered {
			return false, nil
		}
		return visible(e)
	}
	events, _, err := o.search(ctx, q, limit)
	for rest := events; len(rest) > 0 && err == nil; {
		var count int
		count, err = o.resendRun(rest)
		rest = rest[count:]
	}
	return len(events), err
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
