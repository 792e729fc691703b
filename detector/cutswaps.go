package detector

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// cutSwaps holds the swaps that were dropped from a history because it had grown too long. Events are made from the history
// after the commit, so without it a burst of swaps would lose its first events.
//
// A key is the number, the kind and the swap's time. Its value is when the swap was cut.
const cutSwaps = store.Table[ident.Millis]("lines-cut-swaps")

// lastCutSwaps holds the time of a line's latest cut swap, by number and kind. It is kept for the whole monitored period, since a
// late record may take back the swap that followed it.
const lastCutSwaps = store.Table[ident.Millis]("lines-last-cut-swaps")

// cutSwapsKept is far longer than events take to be queued.
const cutSwapsKept = 7 * 24 * time.Hour

func cutSwapPrefix(number ident.Number, kind Kind) []byte { return append(number.Key(), byte(kind)) }

func cutSwapKey(number ident.Number, kind Kind, at ident.Millis) []byte {
	return binary.BigEndian.AppendUint64(cutSwapPrefix(number, kind), uint64(at))
}

func cutSwapTime(key []byte) ident.Millis {
	return ident.Millis(binary.BigEndian.Uint64(key[len(key)-8:]))
}

// keepCutSwaps stores the swaps of the line that was judged last, up to a time at which its history is about to be cut. That
// includes those of both its sightings and its provisioning, since cutting either can change the verdicts of the other.
func (r *rules) keepCutSwaps(tx *store.Tx, number ident.Number, l line, upTo ident.Millis) {
	keep := func(kind Kind, why Reason, at ident.Millis) {
		if !why.Swap() || at > upTo {
			return
		}
		cutSwaps.Put(tx, cutSwapKey(number, kind, at), ident.Now())
		if last, _ := lastCutSwaps.Get(tx, cutSwapPrefix(number, kind)); at > last {
			lastCutSwaps.Put(tx, cutSwapPrefix(number, kind), at)
		}
	}
	for i, v := range r.verdicts {
		for _, kind := range kinds {
			keep(kind, v.reasons[kind], l[i].at)
		}
	}
	for i, why := range r.provisionReasons {
		keep(SIM, why, r.provisions[i].At)
	}
}

// withCutSwaps corrects a line's new changes. If they take back the swap that its entry has, and the history holds none later than
// the last cut swap, that is the latest again.
func withCutSwaps(tx *store.Tx, e *entry, changes [len(kinds)]Change) [len(kinds)]Change {
	for _, kind := range kinds {
		inHistory := changes[kind].swappedAt()
		if inHistory >= e.change(kind).swappedAt() {
			continue
		}
		if last, _ := lastCutSwaps.Get(tx, cutSwapPrefix(e.number(), kind)); last > inHistory {
			changes[kind] = Change{At: last, Swapped: true}
		}
	}
	return changes
}

// swappedAt returns the time of a swap, or 0 if the change is none.
func (c Change) swappedAt() ident.Millis {
	if !c.Swapped {
		return 0
	}
	return c.At
}

// cutSwapsAfter returns the times of a line's cut swaps that are later than after, oldest first.
func (d *Detector) cutSwapsAfter(number ident.Number, kind Kind, after ident.Millis) (times []ident.Millis, err error) {
	err = d.db.View(func(tx *store.Tx) error {
		for key := range store.Bucket(cutSwaps).Within(tx, cutSwapPrefix(number, kind), cutSwapKey(number, kind, max(0, after+1))) {
			times = append(times, cutSwapTime(key))
		}
		return nil
	})
	return times, err
}

func eraseCutSwaps(tx *store.Tx, number ident.Number, upTo ident.Millis) {
	for _, key := range store.Bucket(cutSwaps).Keys(tx, number.Key()) {
		if cutSwapTime(key) <= upTo {
			cutSwaps.Delete(tx, key)
		}
	}
	for _, kind := range kinds {
		key := cutSwapPrefix(number, kind)
		if last, ok := lastCutSwaps.Get(tx, key); ok && last <= upTo {
			lastCutSwaps.Delete(tx, key)
		}
	}
}

// expireCutSwaps removes the cut swaps that have been kept long enough, and those from before the monitored period.
func (d *Detector) expireCutSwaps(ctx context.Context, now ident.Millis) error {
	var cutoff ident.Millis
	if d.config.Monitored > 0 {
		cutoff = now.Add(-d.config.Monitored)
	}
	err := d.expire(ctx, cutSwaps, func(key []byte, cutAt ident.Millis) bool {
		return now.Sub(cutAt) > cutSwapsKept || cutSwapTime(key) < cutoff
	})
	if err != nil {
		return err
	}
	return d.expire(ctx, lastCutSwaps, func(_ []byte, at ident.Millis) bool { return at < cutoff })
}

// expire removes the rows of a table that have expired, in short commits.
func (d *Detector) expire(ctx context.Context, times store.Table[ident.Millis], hasExpired func(key []byte, at ident.Millis) bool) error {
	var expired [][]byte
	err := d.db.View(func(tx *store.Tx) error {
		for key, at := range times.Prefixed(tx, nil) {
			if hasExpired(key, at) {
				expired = append(expired, slices.Clone(key))
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for keys := range slices.Chunk(expired, purgeStep) {
		err := d.write(func(tx *store.Tx, _ *batch) {
			for _, key := range keys {
				if at, ok := times.Get(tx, key); ok && hasExpired(key, at) { // Ingest may have renewed it.
					times.Delete(tx, key)
				}
			}
		})
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}
