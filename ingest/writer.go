package ingest

import (
	"context"
	"fmt"
	"slices"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/trust/sources"
	"swapd/internal/worker"
)

// Pipeline stores attaches in a series of commits, and can take those of the next while one is being written.
// detector.Pipeline is one, and explains the methods.
type Pipeline interface {
	Apply([]ident.Attach)
	Commit(also func(*store.Tx)) (ended <-chan struct{})
	Wait() error
	IsWanted() bool
	Close()
}

// batchesPerCommit is how many fetched batches may share one transaction while a backlog is read.
const batchesPerCommit = 4

// runWriter stores batches in the order in which they arrive. It retries a failed commit until it works.
func (f *Feed) runWriter(ctx context.Context, batches <-chan *fetchedBatch) {
	var errorLog worker.ErrorLogger
	for ctx.Err() == nil {
		var unstored []*fetchedBatch
		select {
		case b := <-batches:
			unstored = append(unstored, b)
		case <-ctx.Done():
			return
		}
		for len(unstored) < batchesPerCommit && len(batches) > 0 {
			unstored = append(unstored, <-batches)
		}
		unstored, err := f.store(ctx, unstored, batches)
		for err != nil {
			errorLog.Report(f.Log, "storing attaches", err)
			if !worker.Sleep(ctx, time.Second) {
				return
			}
			unstored, err = f.store(ctx, unstored, nil)
		}
		errorLog.Report(f.Log, "storing attaches", nil)
	}
}

// store commits a group of batches, and goes on with more for as long as they arrive during a commit. With an error it
// returns those that it has taken and not stored.
func (f *Feed) store(ctx context.Context, group []*fetchedBatch, more <-chan *fetchedBatch) ([]*fetchedBatch, error) {
	var p Pipeline
	if anyMoved(group) {
		p = f.openPipeline()
		defer p.Close()
		for _, b := range group {
			p.Apply(b.Attaches)
		}
	}
	for anyMoved(group) {
		if ctx.Err() != nil || p.IsWanted() {
			more = nil
		}
		next, err := f.commit(p, group, more)
		if err != nil {
			return append(group, next...), err
		}
		group = next
	}
	f.commitMu.Lock()
	defer f.commitMu.Unlock()
	f.noteStored(group) // They have no records, but may say that a partition has been read to its end.
	return nil, nil
}

func anyMoved(group []*fetchedBatch) bool { return slices.ContainsFunc(group, (*fetchedBatch).moved) }

// commit writes a group that has been applied. Meanwhile it applies the next, which it returns.
func (f *Feed) commit(p Pipeline, group []*fetchedBatch, more <-chan *fetchedBatch) (next []*fetchedBatch, err error) {
	f.commitMu.Lock()
	defer f.commitMu.Unlock()
	ended := p.Commit(func(tx *store.Tx) { f.save(tx, group) })
	for len(next) < batchesPerCommit {
		b, ok := receiveUntil(more, ended)
		if !ok {
			break
		}
		p.Apply(b.Attaches)
		next = append(next, b)
	}
	if err := p.Wait(); err != nil {
		return next, err
	}
	f.noteStored(group)
	return next, nil
}

// receiveUntil returns a batch that is waiting, or that arrives before a channel is closed.
func receiveUntil(batches <-chan *fetchedBatch, ended <-chan struct{}) (*fetchedBatch, bool) {
	if len(batches) > 0 {
		return <-batches, true
	}
	select {
	case b := <-batches:
		return b, true
	case <-ended:
		return nil, false
	}
}

// save writes all that goes with a group's attaches, in their transaction.
func (f *Feed) save(tx *store.Tx, group []*fetchedBatch) {
	f.progress.save(tx, group)
	for _, b := range group {
		b.save(tx)
		for i := range b.updates {
			if update := &b.updates[i]; update.gap != "" {
				f.putGap(tx, positionKey(update.partition), Gap{ident.Now(), update.partition.String(), update.gap})
			}
		}
	}
	f.judgeSources(tx, group...)
}

func (f *Feed) judgeSources(tx *store.Tx, group ...*fetchedBatch) {
	var probes sources.ProbeCounts
	for _, b := range group {
		for i := range b.observed {
			o := &b.observed[i]
			if lost := f.Sources.Observe(tx, &o.Observation, b.Attaches[o.first:o.end]); lost > 0 && f.Strict && !o.reread {
				f.AddGap(tx, o.Source, fmt.Sprintf("%d records in a run of rejects named no line, so any line may have swapped", lost))
			}
		}
		probes.Merge(b.Probes)
	}
	f.Sources.CountProbes(tx, probes)
}

// noteStored brings what is in memory up to date with a group, and releases it. The caller holds commitMu.
func (f *Feed) noteStored(group []*fetchedBatch) {
	for _, b := range group {
		f.Tally.add(&b.Batch, &b.rejectBuffer)
		f.progress.applyBatch(b, f.Log)
		b.release()
	}
}

func (f *Feed) openPipeline() Pipeline {
	if f.OpenPipeline == nil {
		return &serialPipeline{record: f.Record}
	}
	return f.OpenPipeline()
}

// serialPipeline is the Pipeline of a feed that has only Record. Its commits have ended when they return.
type serialPipeline struct {
	record   func([]ident.Attach, func(*store.Tx)) error
	attaches []ident.Attach
	err      error
}

func (p *serialPipeline) Apply(attaches []ident.Attach) { p.attaches = append(p.attaches, attaches...) }

func (p *serialPipeline) Commit(also func(*store.Tx)) <-chan struct{} {
	p.err = p.record(p.attaches, also)
	p.attaches = p.attaches[:0]
	ended := make(chan struct{})
	close(ended)
	return ended
}

func (p *serialPipeline) Wait() error    { return p.err }
func (p *serialPipeline) IsWanted() bool { return false }
func (p *serialPipeline) Close()         {}
