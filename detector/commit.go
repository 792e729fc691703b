package detector

import (
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Record applies attaches, and returns once they are durable and visible. also, which may be nil, writes
// in the same transaction: that is how a Kafka offset stays in step with the state that it produced.
// After an error nothing has changed.
func (d *Detector) Record(attaches []ident.Attach, also func(*store.Tx)) error {
	s := &submission{attaches: attaches, also: also}
	d.queue.Submit(s)
	return s.err
}

// submission is one call of Record, waiting for a group commit.
type submission struct {
	attaches []ident.Attach
	also     func(*store.Tx)
	err      error
}

func (d *Detector) commit(submissions []*submission) {
	err := d.write(func(tx *store.Tx, b *batch) {
		for _, s := range submissions {
			b.apply(tx, s.attaches)
			if s.also != nil {
				s.also(tx)
			}
		}
	})
	for _, s := range submissions {
		s.err = err
	}
}

// write makes the changes of one batch durable, or undoes them.
func (d *Detector) write(change func(*store.Tx, *batch)) error {
	d.lockWriting()
	defer d.writing.Unlock()
	err := d.db.Update(func(tx *store.Tx) error {
		d.publishOnCommit(tx)
		change(tx, &d.batch)
		d.seal(tx)
		d.storeSwaps(tx)
		return nil
	})
	d.settle(err)
	return err
}

// publishOnCommit must come first in a batch's transaction. Whatever else learns of the commit, such as the health of a source,
// may let a "no" be given, so the swaps must be visible by then.
func (d *Detector) publishOnCommit(tx *store.Tx) { tx.OnCommit(d.table.publish) }

// lockWriting takes the writer's turn. A Pipeline that has it sees that it is wanted.
func (d *Detector) lockWriting() {
	d.waitingWriters.Add(1)
	d.writing.Lock()
	d.waitingWriters.Add(-1)
}

// seal ends the open batch, and writes its changes to the journal.
func (d *Detector) seal(tx *store.Tx) {
	b := &d.batch
	d.journal.append(tx, d.table, b.checkpointPages)
	d.table.open.counts.waiting = readWaitingTotals(tx)
	d.table.seal()
	b.checkpointPages = 0
	d.sealedSwaps, b.swaps = b.swaps, d.sealedSwaps[:0]
}

// storeSwaps writes what must be durable together with the sealed batch's swaps.
func (d *Detector) storeSwaps(tx *store.Tx) {
	if len(d.sealedSwaps) == 0 {
		return
	}
	for _, write := range d.inSwapTransaction {
		write(tx, d.sealedSwaps)
	}
}

// rollBack undoes all that is not durable. If a commit has failed, that includes the open batch, which builds on it.
func (d *Detector) rollBack() {
	d.table.rollBack()
	d.batch.swaps = d.batch.swaps[:0]
}

// settle follows the commit of the sealed batch, and announces its swaps.
func (d *Detector) settle(commitErr error) {
	if commitErr != nil {
		d.rollBack()
		return
	}
	if len(d.sealedSwaps) == 0 {
		return
	}
	var counts [len(kinds)]uint64
	for i := range d.sealedSwaps {
		counts[d.sealedSwaps[i].Kind]++
	}
	for kind, count := range counts {
		d.swaps[kind].Add(count)
	}
	for _, notify := range d.onSwap {
		notify(d.sealedSwaps)
	}
}
