// Package detector decides what is a swap, keeps every line, and answers queries about them.
//
// A line's history is a list of sightings (attaches, as stored) in time order, without those that add nothing. Its
// swaps are the result of applying the rules in rules.go to that list. A late record is inserted at its time and
// the rules are applied again. The newest sightings and the latest changes of every line are in a table in
// memory; longer histories are in bbolt.
//
// Readers never wait for a commit. They see only what is durable, apart from records that told nothing new.
package detector

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/groupcommit"
	"swapd/internal/storage/store"
)

// Kind is what was swapped.
type Kind uint8

// The kinds of swap.
const (
	Device Kind = iota
	SIM
)

var kinds = [...]Kind{Device, SIM}

func (k Kind) String() string { return [...]string{"device", "sim"}[k] }

// Change is the latest that is known of a line's device, or of its SIM. The zero value means that the
// line has never shown one.
type Change struct {
	At ident.Millis
	// Swapped is false if no swap is known: the association was already there at At.
	Swapped bool
}

// Config holds the settings of detection.
type Config struct {
	// SIMOverlap is how long a SIM stays live after it was seen. Zero makes every change of SIM a swap.
	SIMOverlap time.Duration
	// Monitored is how long history is kept. Zero keeps it for ever.
	Monitored time.Duration
	// MaxLateness is how much older than its arrival a record may be before a new phone or SIM in it raises a doubt.
	// Zero is no limit.
	MaxLateness time.Duration
	// Strict raises a doubt for every identifier that cannot be read, even beside one that has not changed.
	Strict bool
	// SIMWait is how long an attach without a number waits for its line to be learned. Zero leaves out the index
	// that finds lines by SIM, so such attaches cannot be applied.
	SIMWait time.Duration
}

// Detector holds all lines.
type Detector struct {
	db                *store.DB
	config            Config
	table             *table
	onSwap            []func([]Swap)
	inSwapTransaction []func(*store.Tx, []Swap)

	queue          groupcommit.Queue[*submission]
	writing        sync.Mutex // The writer's turn: one call of write, or the life of a Pipeline.
	waitingWriters atomic.Int32
	journal        journal
	batch          batch
	// sealedSwaps are those of the batch that is being committed.
	sealedSwaps []Swap

	horizon atomic.Int64
	swaps   [len(kinds)]atomic.Uint64
}

// Swap reports that a line's latest change of one kind has moved to a later time.
type Swap struct {
	Number ident.Number
	Kind   Kind
	At     ident.Millis
	// First says that the line was not known to have had a phone, or a SIM, before.
	First bool
	// Device is the phone in the record that showed the swap, if it had one.
	Device ident.Device
}

// Open loads the lines of db.
func Open(db *store.DB, config Config) (*Detector, error) {
	d := &Detector{db: db, config: config, table: newTable()}
	d.queue.Commit = d.commit
	d.batch = batch{table: d.table, rules: d.newRules(), config: &d.config}
	if err := db.View(func(tx *store.Tx) error {
		err := d.journal.load(tx, d.table)
		d.table.counts.waiting = readWaitingTotals(tx)
		if err == nil && config.SIMWait > 0 {
			d.batch.buildSIMIndex(tx)
		}
		return err
	}); err != nil {
		return nil, fmt.Errorf("load lines: %w", err)
	}
	if err := d.loadHorizon(); err != nil {
		return nil, fmt.Errorf("load lines: %w", err)
	}
	return d, nil
}

func (d *Detector) newRules() rules {
	return rules{overlap: ident.Millis(d.config.SIMOverlap.Milliseconds())}
}

// OnSwap has notify called with the swaps of each batch, once they are durable. It must be quick, must
// not keep the slice, and must be set before the first Record.
func (d *Detector) OnSwap(notify func([]Swap)) { d.onSwap = append(d.onSwap, notify) }

// InSwapTransaction is OnSwap for a function that stores something, which is then durable together with the swaps. It may
// run while the next batch is being applied.
func (d *Detector) InSwapTransaction(write func(*store.Tx, []Swap)) {
	d.inSwapTransaction = append(d.inSwapTransaction, write)
}

// Latest returns the latest change of a kind, and whether the line is known at all.
func (d *Detector) Latest(number ident.Number, kind Kind) (change Change, known bool) {
	e := d.table.read(number)
	return e.change(kind), !e.empty()
}

// Stats are figures for monitoring.
type Stats struct {
	Lines int
	// Doubted counts the lines that have a stored doubt.
	Doubted int
	// UnknownStart is the time of the latest baseline that some line has not swapped since, or 0. It may be too late.
	UnknownStart ident.Millis
	Swaps        [len(kinds)]uint64 // By Kind, since Open.
	// WaitingSIMs have attaches that wait for their line. GivenUp counts the attaches that have ever been given up.
	WaitingSIMs, GivenUp int64
}

// Stats returns the current figures.
func (d *Detector) Stats() Stats {
	counts := d.table.lineCounts()
	return Stats{
		Lines: counts.known, Doubted: counts.doubted, UnknownStart: counts.unknownStart,
		Swaps:       [...]uint64{d.swaps[Device].Load(), d.swaps[SIM].Load()},
		WaitingSIMs: counts.waiting.sims, GivenUp: counts.waiting.givenUp,
	}
}
