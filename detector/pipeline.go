package detector

import (
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Pipeline records one batch after another, and applies each while the one before is on its way to the disk. It has the
// writer's turn until it is closed, and is for one goroutine.
type Pipeline struct {
	detector     *Detector
	open, sealed *store.Draft
	// applied says that the open batch has attaches.
	applied bool
	// committed is closed when the commit of sealed has ended, with err.
	committed chan struct{}
	err       error
}

// OpenPipeline waits for the writer's turn.
func (d *Detector) OpenPipeline() *Pipeline {
	d.lockWriting()
	return &Pipeline{detector: d, open: d.db.NewDraft()}
}

// Apply adds attaches to the open batch.
func (p *Pipeline) Apply(attaches []ident.Attach) {
	p.applied = p.applied || len(attaches) > 0
	p.open.Extend(func(tx *store.Tx) { p.detector.batch.apply(tx, attaches) })
}

// Commit starts to write the open batch, and opens another. also writes in the same transaction, on another goroutine. The
// channel is closed when Wait would not block. Wait must be called before the next Commit, and before Close.
func (p *Pipeline) Commit(also func(*store.Tx)) <-chan struct{} {
	p.open.Extend(p.detector.seal)
	p.sealed, p.open = p.open, p.open.Next()
	p.applied = false
	p.committed = make(chan struct{})
	go func() {
		defer close(p.committed)
		p.err = p.sealed.Commit(func(tx *store.Tx) {
			p.detector.publishOnCommit(tx)
			also(tx)
			p.detector.storeSwaps(tx)
		})
	}()
	return p.committed
}

// Wait returns once the batch that was committed is durable, and its swaps have been announced. After an error, that batch
// and the open one have been undone, and the pipeline can only be closed.
func (p *Pipeline) Wait() error {
	<-p.committed
	if p.err == nil {
		p.sealed.Committed()
	}
	p.detector.settle(p.err)
	return p.err
}

// IsWanted reports whether another writer is waiting for its turn.
func (p *Pipeline) IsWanted() bool { return p.detector.waitingWriters.Load() > 0 }

// Close ends the turn, and undoes any attaches that have not been committed.
func (p *Pipeline) Close() {
	if p.applied {
		p.detector.rollBack()
	}
	p.detector.writing.Unlock()
}
