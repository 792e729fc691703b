package node

import (
	"cmp"
	"context"
	"errors"
	"time"

	"swapd/delivery"
	"swapd/internal/operate/inspect"
	"swapd/internal/storage/store"
	"swapd/internal/trust"
	"swapd/internal/worker"
)

// wireTrust builds the gate from all that can make a "no" wrong on this node.
func (p *parts) wireTrust() error {
	c, db := p.config, p.Log.DB()
	p.trust = &trust.Gate{Lines: p.Lines, Feed: p.Feed, Strict: c.Strict}
	p.addCheck(db.Writable, "Make room on the data folder's disk, or mend it. The node then carries on by itself.")
	p.addCheck(p.Intake.Fresh, "This passes once the data file can be written. Have the probes send those attaches again.")
	if p.member != nil {
		p.addCheck(p.member.Fresh, "Check that this node reaches Kafka, and may read and write the cluster's topics.")
	}
	before, _, err := lastRuns.Read(db, lastRunKey)
	if err != nil {
		return err
	}
	if before.FromKafka && p.kafka == nil && c.MaxLag > 0 {
		p.log.Warn("answers that could be wrong are refused with 503", "reason", errNoBrokers)
		p.addCheck(func() error { return errNoBrokers }, "Restart with one of those flags.")
	}
	return nil
}

// addCheck adds a condition for a "no", and what an operator should do when it fails.
func (p *parts) addCheck(fresh func() error, next string) {
	p.trust.Node = append(p.trust.Node, fresh)
	p.checks = append(p.checks, inspect.Check{Fresh: fresh, Next: next})
}

// Fresh returns nil while a "no" can be trusted, and otherwise why not.
func (p *parts) Fresh() error { return p.trust.Fresh() }

// dataFileSource names the data file, where it is the source of a gap.
const dataFileSource = "data file"

// handleIncidents turns what has happened to the data file into gaps, unless Kafka can make up for it.
func (p *parts) handleIncidents() error {
	db := p.Log.DB()
	rollback, rolledBack, rollbackErr := store.RolledBack.Read(db)
	_, restored, err := store.Restored.Read(db)
	if err = cmp.Or(rollbackErr, err); err != nil {
		return err
	}
	// Imports are left out: the operator knows of those, and restore says to repeat what was done since.
	lostPosts := restored && p.member == nil && (p.kafka == nil || p.Feed.Sources.HasHTTP())
	if !rolledBack && !restored {
		return nil
	}
	return db.Update(func(tx *store.Tx) error {
		if p.member == nil {
			delivery.SkipAhead(tx)
		}
		if rolledBack {
			store.RolledBack.Clear(tx)
			p.log.Error("the data file's last commit was damaged and is lost; on a single node that may have been a subscription or another write")
			if p.member == nil && (!p.Feed.CanBeReadAgain() || rollback.Format < 2) {
				p.Feed.AddGap(tx, dataFileSource, "its last commit was damaged and is lost, and may have held attaches that Kafka does not have")
			}
		}
		if lostPosts && p.config.Strict {
			p.Feed.AddGap(tx, dataFileSource, "it was restored from a backup, so the attaches that came by HTTP since then are lost")
		}
		if !lostPosts || p.config.Strict {
			store.Restored.Clear(tx)
		}
		return nil
	})
}

// probeDisk finds out when a disk that was full has room again. It stops the node if only a new start can help.
func (p *parts) probeDisk(ctx context.Context) (fatal error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	worker.Loop(ctx, p.log, "writing the data file", nil, func(context.Context) (time.Duration, error) {
		err := p.Log.DB().ProbeWritable()
		if errors.Is(err, store.ErrOutOfStep) {
			fatal = err
			stop()
		}
		return 250 * time.Millisecond, err
	})
	return fatal
}
