package detector

import (
	"context"
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Attaches without a number whose SIM belongs to no known line wait here until it does.
const (
	// waiting is keyed by SIM. Its values are packed attaches, whose Arrived is when they began to wait.
	waiting       = store.Bucket("lines-waiting")
	waitingCounts = store.Bucket("lines-waiting-counts")

	maxWaitingSIMs   = 1_000_000
	maxWaitingPerSIM = 16
)

var (
	waitingSIMsKey = []byte("sims")
	givenUpKey     = []byte("given-up")
)

// waitingTotals is what waitingCounts holds.
type waitingTotals struct{ sims, givenUp int64 }

func readWaitingTotals(tx *store.Tx) waitingTotals {
	return waitingTotals{waitingCounts.Count(tx, waitingSIMsKey, 0), waitingCounts.Count(tx, givenUpKey, 0)}
}

func simKey(sim ident.SIM) []byte { return store.Uint(uint64(sim)) }

func readWaiting(tx *store.Tx, sim ident.SIM) []ident.Attach {
	packed, _ := waiting.Get(tx, simKey(sim))
	attaches, _ := ident.Unpack(nil, packed) // The value has passed its checksum.
	return attaches
}

// saveWaiting replaces the attaches that wait for a SIM. had is how many there were.
func saveWaiting(tx *store.Tx, sim ident.SIM, had int, attaches []ident.Attach) {
	waitingCounts.Count(tx, waitingSIMsKey, int64(min(1, len(attaches))-min(1, had)))
	if len(attaches) == 0 {
		waiting.Delete(tx, simKey(sim))
	} else {
		waiting.Put(tx, simKey(sim), ident.Pack(attaches))
	}
}

// wait stores an attach until its line is learned.
func (b *batch) wait(tx *store.Tx, a ident.Attach) {
	attaches := readWaiting(tx, a.SIM)
	had := len(attaches)
	if had == 0 && waitingCounts.Count(tx, waitingSIMsKey, 0) >= maxWaitingSIMs {
		waitingCounts.Count(tx, givenUpKey, 1)
		return
	}
	a.Arrived = ident.Now()
	i, repeat := slices.BinarySearchFunc(attaches, a, func(x, y ident.Attach) int { return inTimeOrder(sightingOf(&x), sightingOf(&y)) })
	if repeat {
		return
	}
	attaches = slices.Insert(attaches, i, a)
	attaches = dropRepeats(attaches, b.rules.overlap)
	if len(attaches) > maxWaitingPerSIM {
		attaches = dropRepeats(attaches, 0) // The SIM may then seem to have been away, which errs towards a swap.
	}
	if len(attaches) > maxWaitingPerSIM {
		attaches = slices.Delete(attaches, 1, 2) // The first dates the SIM, and the last ones its latest change of phone.
		waitingCounts.Count(tx, givenUpKey, 1)
	}
	saveWaiting(tx, a.SIM, had, attaches)
	b.anyWaiting = true
}

// dropRepeats removes those of a SIM's attaches that tell nothing about its phone. It keeps enough of them that the SIM
// stays live, unless the overlap is zero.
func dropRepeats(attaches []ident.Attach, overlap ident.Millis) []ident.Attach {
	for i := len(attaches) - 2; i > 0; i-- {
		staysLive := overlap == 0 || attaches[i+1].Time-attaches[i-1].Time <= overlap
		if staysLive && isRepeat(attaches[:i], &attaches[i], attaches[i+1:]) {
			attaches = slices.Delete(attaches, i, i+1)
		}
	}
	return attaches
}

// isRepeat reports whether an attach has no IMEI, or is inside a run of one phone. Rejected records form runs of their own.
func isRepeat(earlier []ident.Attach, a *ident.Attach, later []ident.Attach) bool {
	isRejected := func(other ident.Attach) bool { return other.Origin == ident.Rejected }
	concernsPhone := func(other ident.Attach) bool { return other.Device != 0 || other.Unreadable != 0 || isRejected(other) }
	same := func(other ident.Attach) bool { return other.Device == a.Device && isRejected(other) == isRejected(*a) }
	if !concernsPhone(*a) {
		return true
	}
	if next := slices.IndexFunc(later, concernsPhone); next < 0 || !same(later[next]) {
		return false
	}
	for _, before := range slices.Backward(earlier) {
		if concernsPhone(before) {
			return same(before)
		}
	}
	return false
}

// learn notes that a line has a SIM, and applies the attaches that were waiting for that.
func (b *batch) learn(tx *store.Tx, sim ident.SIM, s slot) {
	b.indexSIM(sim, s)
	if !b.anyWaiting {
		return
	}
	if attaches := readWaiting(tx, sim); len(attaches) > 0 {
		had := len(attaches)
		saveWaiting(tx, sim, had, slices.DeleteFunc(attaches, func(a ident.Attach) bool {
			a.Arrived = 0
			return b.join(tx, a)
		}))
	}
}

// expireWaiting gives up the attaches that began to wait before a time.
func (d *Detector) expireWaiting(ctx context.Context, before ident.Millis) error {
	const simsPerCommit = 10_000
	isOld := func(a ident.Attach) bool { return a.Arrived < before }
	var sims []ident.SIM
	err := d.db.View(func(tx *store.Tx) error {
		for _, packed := range waiting.From(tx, nil) {
			if attaches, _ := ident.Unpack(nil, packed); slices.ContainsFunc(attaches, isOld) {
				sims = append(sims, attaches[0].SIM)
			}
		}
		return ctx.Err()
	})
	for some := range slices.Chunk(sims, simsPerCommit) {
		if err != nil {
			break
		}
		err = d.write(func(tx *store.Tx, _ *batch) {
			for _, sim := range some {
				attaches := readWaiting(tx, sim)
				had := len(attaches)
				attaches = slices.DeleteFunc(attaches, isOld)
				waitingCounts.Count(tx, givenUpKey, int64(had-len(attaches)))
				saveWaiting(tx, sim, had, attaches)
			}
		})
	}
	return err
}
