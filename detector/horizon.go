package detector

import (
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// horizons holds the latest cutoff at which a purge removed anything. It has that under a second key too, from the purge
// until the checkpoint that takes what was removed out of the saved table and the journal.
const horizons = store.Table[ident.Millis]("lines-horizon")

var (
	horizonKey       = []byte("purged")
	checkpointDueKey = []byte("checkpoint-due")
)

// Horizon returns the time before which swaps may have been purged, or 0. Unlike the monitored period, it is a
// property of the data: it stays when that period is made longer.
func (d *Detector) Horizon() ident.Millis { return ident.Millis(d.horizon.Load()) }

// raiseHorizon is a part of the transaction that purges. Readers see it at once, which errs on the safe side.
func (d *Detector) raiseHorizon(tx *store.Tx, cutoff ident.Millis) {
	cutoff = max(cutoff, d.Horizon())
	d.horizon.Store(int64(cutoff))
	horizons.Put(tx, horizonKey, cutoff)
}

// loadHorizon reads the horizon, or works it out once for a file from format 1, which did not store it.
func (d *Detector) loadHorizon() error {
	horizon, stored, err := horizons.Read(d.db, horizonKey)
	if err == nil && !stored {
		err = d.db.View(func(tx *store.Tx) error {
			horizon = d.table.latestPurgedChange(tx)
			return nil
		})
	}
	d.horizon.Store(int64(horizon))
	if err != nil || stored {
		return err
	}
	// A node whose disk is full must still start. It works the horizon out again next time.
	_ = d.db.Update(func(tx *store.Tx) error {
		d.raiseHorizon(tx, horizon)
		if d.table.used > 0 && d.config.Monitored > 0 { // Format 1 did not note whether it stopped between a purge and its checkpoint.
			horizons.Put(tx, checkpointDueKey, horizon)
		}
		return nil
	})
	return nil
}

// latestPurgedChange finds what a purge leaves in place of a swap: a change of unknown start, just before the
// cutoff, on a line whose history is cut.
func (t *table) latestPurgedChange(tx *store.Tx) (cutoff ident.Millis) {
	var l line
	for s := range t.used {
		e := t.entry(s)
		for _, change := range e.changes() {
			if !e.isLine() || change.Swapped || change.At < max(cutoff, 1) {
				continue
			}
			l = readLongHistory(tx, l[:0], e).with(t.appendRecent(nil, e, false))
			if l.cutAt() != 0 {
				cutoff = change.At + 1
			}
		}
	}
	return cutoff
}
