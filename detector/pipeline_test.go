package detector

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/test/rig"
)

func nothingElse(*store.Tx) {}

// untidyTraffic is traffic in which some records are late, were rejected, have no number, or are provisioning.
func untidyTraffic(random *rand.Rand, round, lines, count int) []ident.Attach {
	records := traffic(random, round, lines, count)
	for i := range records {
		a := &records[i]
		if a.SIM != 0 {
			a.SIM += ident.SIM(a.Number-number) * 10
		}
		switch roll := random.IntN(100); {
		case roll == 0:
			a.Time -= ident.Millis(random.IntN(10_000_000))
		case roll == 1:
			a.Origin, a.Device = ident.Rejected, phoneB+1
		case roll < 6 && a.SIM != 0:
			a.Number = 0
		case roll == 6 && a.SIM != 0:
			a.Event, a.Device = ident.AddSIM, 0
		}
	}
	return records
}

func collectSwaps(d *Detector) *[]Swap {
	all := new([]Swap)
	d.OnSwap(func(swaps []Swap) { *all = append(*all, swaps...) })
	return all
}

func TestAPipelineStoresWhatRecordDoes(t *testing.T) {
	const lines = 3000
	config := Config{SIMOverlap: week, SIMWait: week}
	plain, piped := open(t, t.TempDir(), config), open(t, t.TempDir(), config)
	want, got := collectSwaps(plain), collectSwaps(piped)
	random := rand.New(rand.NewPCG(1, 3))

	// Each commit is held back until the next batch has been applied, so that this finds nothing of it in the file.
	p := piped.OpenPipeline()
	for round := range 12 {
		applied := make(chan struct{})
		p.Commit(func(*store.Tx) { <-applied })
		for range 2 {
			records := untidyTraffic(random, round, lines, 1+random.IntN(2000))
			require.NoError(t, plain.Record(records, nil))
			p.Apply(records)
		}
		close(applied)
		require.NoError(t, p.Wait())
	}
	p.Commit(nothingElse)
	require.NoError(t, p.Wait())
	p.Close()

	require.Equal(t, *want, *got)
	require.Equal(t, plain.Stats(), piped.Stats())
	again := reopen(t, piped)
	requireSameLines(t, plain, again, lines)
	for n := number; n < number+lines; n++ {
		require.Equal(t, fullAccount(t, plain, n), fullAccount(t, again, n))
	}
	require.Equal(t, plain.Stats().WaitingSIMs, again.Stats().WaitingSIMs)
}

type account struct {
	steps    []Step
	findings [len(kinds)]Finding
}

func fullAccount(t *testing.T, d *Detector, n ident.Number) (a account) {
	var err error
	a.steps, err = d.History(n)
	require.NoError(t, err)
	for _, kind := range kinds {
		a.findings[kind], err = d.Look(n, kind, nil)
		require.NoError(t, err)
	}
	return a
}

func TestReadersSeeEachBatchOfAPipelineOnlyOnceItIsDurable(t *testing.T) {
	d := open(t, t.TempDir(), Config{})
	require.NoError(t, d.Record([]ident.Attach{seen(1, phoneA, sim1)}, nil))
	requireDates := func(old, added, addedNext Change) {
		t.Helper()
		require.Equal(t, []Change{old, added, addedNext}, []Change{latest(d, number)[Device], latest(d, number+1)[Device], latest(d, number+2)[Device]})
	}
	p := d.OpenPipeline()
	defer p.Close()
	p.Apply([]ident.Attach{seen(2, phoneB, sim1), on(number+1, seen(2, phoneA, sim2))})
	proceed := make(chan struct{})
	p.Commit(func(*store.Tx) { <-proceed })
	p.Apply([]ident.Attach{seen(3, phoneA, sim1), on(number+1, seen(3, phoneB, sim2)), on(number+2, seen(3, watch, 0))})
	requireDates(swapAt(1), Change{}, Change{})

	close(proceed)
	require.NoError(t, p.Wait())
	requireDates(swapAt(2), swapAt(2), Change{})
	require.Equal(t, 2, d.Stats().Lines)
	requireSameLines(t, d, reopen(t, d), 3)

	p.Commit(nothingElse)
	require.NoError(t, p.Wait())
	requireDates(swapAt(3), swapAt(3), swapAt(3))
}

func TestReadersSeeTheDurableStateOfManyLinesThatABatchSwapsInTurns(t *testing.T) {
	const lines = ident.Number(3 * len(delta{}.chains)) // So that they share chains.
	d := open(t, t.TempDir(), Config{})
	allSwapAt := func(h int) (records []ident.Attach) {
		for i := range lines {
			records = append(records, on(number+i, seen(h, phoneA+ident.Device(h)+ident.Device(i), sim1)))
		}
		return records
	}
	requireAllAt := func(h int) {
		for i := range lines {
			require.Equal(t, swapAt(h), latest(d, number+i)[Device])
		}
	}
	require.NoError(t, d.Record(allSwapAt(1), nil))
	p := d.OpenPipeline()
	defer p.Close()
	p.Apply(allSwapAt(2))
	p.Apply(allSwapAt(3))
	requireAllAt(1)
	p.Commit(nothingElse)
	require.NoError(t, p.Wait())
	requireAllAt(3)
}

func TestAFailedCommitUndoesTheBatchThatWasAppliedMeanwhile(t *testing.T) {
	const lines = 3000
	config := Config{SIMOverlap: week}
	plain, piped := open(t, t.TempDir(), config), open(t, t.TempDir(), config)
	want, got := collectSwaps(plain), collectSwaps(piped)
	random := rand.New(rand.NewPCG(1, 4))
	for round := range 4 {
		failed, next := traffic(random, 2*round, lines, 2000), traffic(random, 2*round+1, lines, 2000)
		p := piped.OpenPipeline()
		p.Apply(failed)
		p.Commit(spoil)
		p.Apply(next)
		require.Error(t, p.Wait())
		p.Close()
		requireSameLines(t, plain, piped, lines)

		require.NoError(t, plain.Record(failed, nil))
		require.NoError(t, piped.Record(failed, nil))
		requireSameLines(t, plain, reopen(t, piped), lines)
	}
	require.Equal(t, *want, *got)
}

func TestAPipelineKnowsWhenAnotherWriterWaits(t *testing.T) {
	d := open(t, t.TempDir(), Config{})
	p := d.OpenPipeline()
	require.False(t, p.IsWanted())
	var other errgroup.Group
	other.Go(func() error { return d.Record([]ident.Attach{seen(1, phoneA, sim1)}, nil) })
	rig.Await(t, "the pipeline is wanted", p.IsWanted)
	p.Close()
	require.NoError(t, other.Wait())
}

func TestASwapIsVisibleBeforeAnythingElseLearnsOfItsCommit(t *testing.T) {
	d := open(t, t.TempDir(), Config{})
	var visible []Change
	note := func(tx *store.Tx) { tx.OnCommit(func() { visible = append(visible, latest(d, number)[Device]) }) }
	d.InSwapTransaction(func(tx *store.Tx, _ []Swap) { note(tx) })
	require.NoError(t, d.Record([]ident.Attach{seen(1, phoneA, sim1)}, note))

	p := d.OpenPipeline()
	defer p.Close()
	p.Apply([]ident.Attach{seen(2, phoneB, sim1)})
	p.Commit(note)
	require.NoError(t, p.Wait())
	require.Equal(t, []Change{swapAt(1), swapAt(1), swapAt(2), swapAt(2)}, visible)
}

func TestAPipelineThatIsClosedUndoesWhatItHasNotCommitted(t *testing.T) {
	d := open(t, t.TempDir(), Config{})
	swaps := collectSwaps(d)
	p := d.OpenPipeline()
	p.Apply([]ident.Attach{seen(1, phoneA, sim1)})
	p.Close()
	require.NoError(t, d.Record(nil, nil))
	require.Zero(t, d.Stats().Lines)
	require.Empty(t, *swaps)
}
