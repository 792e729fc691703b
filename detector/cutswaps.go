package detector

import (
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
		if why.Swap() && at <= upTo {
			cutSwaps.Put(tx, cutSwapKey(number, kind, at), ident.Now())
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
}

// expireCutSwaps removes the cut swaps that have been kept long enough, and those from before the monitored period.
func (d *Detector) expireCutSwaps(ctx context.Context, now ident.Millis) error {
	var expired [][]byte
	err := d.db.View(func(tx *store.Tx) error {
		for key, cutAt := range cutSwaps.Prefixed(tx, nil) {
			if now.Sub(cutAt) > cutSwapsKept || d.config.Monitored > 0 && now.Sub(cutSwapTime(key)) > d.config.Monitored {
				expired = append(expired, slices.Clone(key))
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for keys := range slices.Chunk(expired, purgeStep) {
		err := d.db.Update(func(tx *store.Tx) error {
			for _, key := range keys {
				cutSwaps.Delete(tx, key)
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}
