package ingest

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/detector"
	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/storage/store"
	"swapd/test/rig"
)

const firstNumber = ident.Number(447700900000)

// batchAt returns the batch of one record, whose line is known by its offset.
func batchAt(offset int64) *fetchedBatch {
	b := &fetchedBatch{updates: []partitionUpdate{{partition: partition(0), position: position{Cursor: broker.CursorAt(offset + 1)}, moved: true}}}
	b.Attaches = []ident.Attach{{Number: firstNumber + ident.Number(offset), Device: 35000000123456, Time: ident.Now()}}
	return b
}

// hookedPipeline calls a function in each transaction.
type hookedPipeline struct {
	*detector.Pipeline
	inCommit func(*store.Tx)
}

func (p hookedPipeline) Commit(also func(*store.Tx)) <-chan struct{} {
	return p.Pipeline.Commit(func(tx *store.Tx) {
		also(tx)
		p.inCommit(tx)
	})
}

// startWriter runs the feed's writer on a real detector, until the test ends.
func (f simulatedFeed) startWriter(inCommit func(*store.Tx)) (*detector.Detector, chan<- *fetchedBatch) {
	lines, err := detector.Open(f.DB, detector.Config{})
	require.NoError(f.t, err)
	f.hasPartitions(1)
	f.OpenPipeline = func() Pipeline { return hookedPipeline{lines.OpenPipeline(), inCommit} }
	batches, stopped := make(chan *fetchedBatch, batchesPerCommit), make(chan struct{})
	ctx, stop := context.WithCancel(f.t.Context())
	go func() {
		defer close(stopped)
		f.runWriter(ctx, batches)
	}()
	f.t.Cleanup(func() {
		stop()
		<-stopped
	})
	return lines, batches
}

func (f simulatedFeed) storedOffset() int64 {
	stored, _, err := positions.Read(f.DB, positionKey(partition(0)))
	require.NoError(f.t, err)
	return stored.Offset
}

func TestNoOffsetIsStoredPastABatchWhoseCommitFailed(t *testing.T) {
	inBubble(t, func(t *testing.T, f simulatedFeed) {
		const count = 2*batchesPerCommit + 1
		var failing atomic.Bool
		failing.Store(true)
		lines, batches := f.startWriter(func(tx *store.Tx) {
			time.Sleep(time.Millisecond) // More batches arrive meanwhile.
			if failing.Load() {
				store.Bucket("any").Put(tx, nil, nil)
			}
		})
		for offset := range int64(count) {
			batches <- batchAt(offset)
		}
		time.Sleep(10 * time.Second)
		require.Zero(t, f.storedOffset())
		require.Zero(t, lines.Stats().Lines)
		require.NotEmpty(t, batches, "retries must not take ever more batches")

		failing.Store(false)
		time.Sleep(10 * time.Second)
		require.EqualValues(t, count, f.storedOffset())
		require.Equal(t, count, lines.Stats().Lines)
		require.EqualValues(t, count, lines.Stats().Swaps[detector.Device])
		require.EqualValues(t, count, f.Tally.Counts().Accepted)
	})
}

func TestAFeedIsNotFreshWhileRecordsBeforeItsEndAreBeingCommitted(t *testing.T) {
	inBubble(t, func(t *testing.T, f simulatedFeed) {
		proceed := make(chan struct{})
		_, batches := f.startWriter(func(*store.Tx) { <-proceed })
		batches <- batchAt(0)
		batches <- &fetchedBatch{updates: []partitionUpdate{{partition: partition(0), position: position{Cursor: broker.CursorAt(1)}, watermark: time.Now()}}}
		synctest.Wait()
		require.Error(t, f.Fresh())

		close(proceed)
		synctest.Wait()
		require.NoError(t, f.Fresh())
	})
}

func TestBatchesThatAreWaitingShareTheFirstCommitOfATurn(t *testing.T) {
	f := openSimulated(t)
	f.hasPartitions(1)
	batches := make(chan *fetchedBatch, batchesPerCommit)
	for offset := range int64(batchesPerCommit) {
		batches <- batchAt(offset)
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var sizes []int
	f.Record = func(attaches []ident.Attach, _ func(*store.Tx)) error {
		sizes = append(sizes, len(attaches))
		stop()
		return nil
	}
	f.runWriter(ctx, batches)
	require.Equal(t, []int{batchesPerCommit}, sizes)
}

func TestAnEndlessBacklogLetsOtherWritersHaveTheirTurn(t *testing.T) {
	f := openSimulated(t)
	lines, batches := f.startWriter(func(*store.Tx) {})
	batches <- batchAt(0)
	rig.Await(t, "the feed has begun", func() bool { return f.storedOffset() > 0 })

	// One more batch is always waiting, so the writer never pauses by itself.
	recorded := make(chan error)
	offset := int64(1)
	for ; offset < 100; offset++ {
		batches <- batchAt(offset)
	}
	go func() { recorded <- lines.Record(batchAt(-1).Attaches, nil) }()
	for ; offset < 5000; offset++ {
		select {
		case batches <- batchAt(offset):
		case err := <-recorded:
			require.NoError(t, err)
			return
		}
	}
	t.Error("the other writer has had no turn")
	require.NoError(t, <-recorded)
}
