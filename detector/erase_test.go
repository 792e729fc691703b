package detector

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// blobs returns a copy of what a bucket holds.
func blobs(t *testing.T, d *Detector, bucket store.BlobBucket) map[uint64][]byte {
	all := map[uint64][]byte{}
	require.NoError(t, d.db.View(func(tx *store.Tx) error {
		for n, data := range bucket.All(tx) {
			all[n] = bytes.Clone(data)
		}
		return nil
	}))
	return all
}

func countChanged(before, after map[uint64][]byte) (changed int) {
	for n, data := range after {
		if !bytes.Equal(before[n], data) {
			changed++
		}
	}
	return changed
}

func TestErasingALineRemovesItsPastAndRewritesLittleElse(t *testing.T) {
	const lines = 60_000
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	random := rand.New(rand.NewPCG(1, 1))
	for round := range 30 {
		require.NoError(t, d.Record(traffic(random, round, lines, 6000), nil))
	}
	var scrubbed int
	for n := number; n < number+20; n++ {
		if n == number+10 {
			d = reopen(t, d)
		}
		s, known := d.table.find(n)
		if !known {
			continue
		}
		rows := append(d.table.overflowSlots(n), s)
		pagesBefore, segmentsBefore, last := blobs(t, d, pages), blobs(t, d, segments), d.journal.last
		require.Greater(t, len(d.journal.dirty), 20)
		require.NoError(t, d.Erase(n, hour(100)))

		pagesAfter, segmentsAfter := blobs(t, d, pages), blobs(t, d, segments)
		require.LessOrEqual(t, countChanged(pagesBefore, pagesAfter), len(rows)+1)
		for _, row := range rows {
			require.Zero(t, entry(pagesAfter[uint64(row/pageEntries)][8+row%pageEntries*entrySize:]))
		}
		for segment, changes := range segmentsAfter {
			if segment <= last {
				require.Equal(t, withoutRows(segmentsBefore[segment], rows), changes)
				scrubbed += len(segmentsBefore[segment]) - len(changes)
			}
		}
	}
	require.Positive(t, scrubbed)
	again := reopen(t, d)
	for n := number; n < number+lines; n++ {
		require.Equal(t, d.table.read(n), again.table.read(n))
	}
}

func TestASlotFilterHasItsSlotsAndFewOthers(t *testing.T) {
	const changes, others = 2000, 100_000
	filter := newSlotFilter(pageBytes)
	for s := range slot(changes) {
		filter.add(s * 7)
		require.True(t, filter.mayHave(s*7))
	}
	var wrong int
	for s := range slot(others) {
		if filter.mayHave(7*changes + s) {
			wrong++
		}
	}
	require.Less(t, wrong, others/100)
}

func TestAnErasedLineLeavesNoTraceAfterACheckpoint(t *testing.T) {
	d := open(t, t.TempDir(), Config{SIMOverlap: week})
	require.NoError(t, d.Record([]ident.Attach{seen(1, phoneA, sim1), seen(2, phoneB, sim1), seen(3, phoneC, sim1)}, nil))
	require.NoError(t, d.Record([]ident.Attach{seen(4, phoneC, sim1), seen(5, 0, sim1), seen(6, 0, sim2), seen(7, 0, sim1), seen(8, 0, sim2), seen(9, 0, sim1)}, nil))
	require.Greater(t, d.table.used, slot(1), "it has an overflow row")
	require.NoError(t, d.Erase(number, hour(9)))
	require.NoError(t, d.Checkpoint(t.Context()))
	require.Zero(t, d.Stats().Lines)
	require.NoError(t, d.db.View(func(tx *store.Tx) error {
		require.Empty(t, longHistories.Keys(tx, nil))
		for n := range segments.All(tx) {
			t.Errorf("journal part %d remains", n)
		}
		for _, data := range pages.All(tx) {
			require.Equal(t, make([]byte, pageEntries*entrySize), data[8:])
		}
		return nil
	}))
	require.NoError(t, d.Record([]ident.Attach{seen(9, phoneC, sim1)}, nil))
	require.Equal(t, swapAt(9), latest(reopen(t, d), number)[Device])
}

func TestAnErasedLineIsNotCountedAfterARestart(t *testing.T) {
	d := open(t, t.TempDir(), Config{})
	kept := seen(1, phoneA, sim1)
	kept.Number++
	require.NoError(t, d.Record([]ident.Attach{seen(1, phoneA, sim1), kept}, nil))
	require.NoError(t, d.Erase(number, hour(1)))
	require.Equal(t, 1, reopen(t, d).Stats().Lines)
}
