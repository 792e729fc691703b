package kyc

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json"

	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

const (
	// subscribers is keyed by number. Its values are sealed JSON.
	subscribers = store.Bucket("subscribers")
	// commandBytes bounds the records in one command.
	commandBytes = 300 << 10

	errNoSubscriber = cmdlog.Refusal("there is no subscriber with that number")
)

// ErrRecord is wrapped by the errors of a subscriber that cannot be stored.
var ErrRecord = errors.New("invalid subscriber")

// Config holds the settings of the three APIs.
type Config struct {
	// RequireIDDocument makes a matching idDocument the condition of any answer from KYC Match.
	RequireIDDocument bool
	// Parser reads the CRM's records. Its zone, or else UTC, says which day today is.
	Parser   Parser
	Coverage camara.Coverage
	Keys     *seal.Ring
	// OnNetwork reports whether a line has been seen.
	OnNetwork func(ident.Number) bool
	// HolderLeft is called, as a part of applying a command, when a number loses its holder.
	HolderLeft func(tx *store.Tx, line ident.Number, now ident.Millis)
}

// Directory holds the subscribers.
type Directory struct {
	config Config
	log    *cmdlog.Log
	put    cmdlog.Op[putCommand]
	remove cmdlog.Op[removeCommand]
}

type putCommand struct {
	Records []sealedSubscriber `json:"records"`
	At      ident.Millis       `json:"at"`
}

type sealedSubscriber struct {
	Line   ident.Number `json:"line"`
	Sealed []byte       `json:"sealed"`
}

type removeCommand struct {
	Line ident.Number `json:"line"`
	At   ident.Millis `json:"at"`
}

// New defines the directory's commands on log.
func New(log *cmdlog.Log, config Config) *Directory {
	d := &Directory{config: config, log: log}
	d.put = cmdlog.Define(log, "subscriber.put/1", d.applyPut)
	d.remove = cmdlog.Define(log, "subscriber.remove/1", func(tx *store.Tx, c removeCommand) error {
		if _, ok := subscribers.Get(tx, c.Line.Key()); !ok {
			return errNoSubscriber
		}
		Erase(tx, c.Line, c.At)
		config.HolderLeft(tx, c.Line, c.At)
		return nil
	})
	return d
}

// Put stores subscribers. Each replaces all that was stored for its number.
func (d *Directory) Put(all []Subscriber) error {
	for _, s := range all {
		if err := s.check(); err != nil || s.Line == 0 || s.TenureStart != "" && checkDate(s.TenureStart) != nil {
			return errors.Join(ErrRecord, err)
		}
	}
	command, size := putCommand{At: ident.Now()}, 0
	for i, s := range all {
		plain, err := json.Marshal(s)
		if err != nil {
			return err
		}
		command.Records = append(command.Records, sealedSubscriber{s.Line, d.config.Keys.Seal(plain, s.Line.Key())})
		size += len(plain) + 80
		if size >= commandBytes || i == len(all)-1 {
			if err := d.put(command); err != nil {
				return err
			}
			command.Records, size = nil, 0
		}
	}
	return nil
}

func (d *Directory) applyPut(tx *store.Tx, c putCommand) error {
	for _, record := range c.Records {
		if old, ok := subscribers.Get(tx, record.Line.Key()); ok {
			before, err := d.open(record.Line, old)
			after, afterErr := d.open(record.Line, record.Sealed)
			if err != nil || afterErr != nil || !sameHolder(before, after) {
				d.config.HolderLeft(tx, record.Line, c.At)
			}
		}
		subscribers.Put(tx, record.Line.Key(), record.Sealed)
	}
	return nil
}

// Erase removes a line's subscriber, as a part of applying a command.
func Erase(tx *store.Tx, line ident.Number, _ ident.Millis) { subscribers.Delete(tx, line.Key()) }

// Reseal seals all subscribers with the current key.
func (d *Directory) Reseal(ctx context.Context) error {
	return subscribers.Rewrite(ctx, d.log.DB(), func(line []byte, sealed *[]byte) bool { return d.config.Keys.Reseal(sealed, line) })
}

func (d *Directory) open(line ident.Number, sealed []byte) (*Subscriber, error) {
	plain, err := d.config.Keys.Open(sealed, line.Key())
	if err != nil {
		return nil, err
	}
	var s Subscriber
	err = json.Unmarshal(plain, &s)
	return &s, err
}

// Has reports whether a subscriber is stored for the line.
func (d *Directory) Has(line ident.Number) (has bool) {
	_ = d.log.DB().View(func(tx *store.Tx) error {
		_, has = subscribers.Get(tx, line.Key())
		return nil
	})
	return has
}

// find returns a line's subscriber, which is empty if the network knows the line and the CRM does not.
func (d *Directory) find(ctx context.Context, line ident.Number) (s *Subscriber, err error) {
	if err := d.config.Coverage.Excludes(line); err != nil {
		return nil, err
	}
	if err := d.log.Sync(ctx); err != nil {
		return nil, err
	}
	err = d.log.DB().View(func(tx *store.Tx) error {
		if sealed, ok := subscribers.Get(tx, line.Key()); ok {
			s, err = d.open(line, sealed)
		}
		return err
	})
	switch {
	case s != nil || err != nil:
		return s, err
	case d.config.OnNetwork(line):
		return &Subscriber{}, nil
	}
	return nil, camara.ErrUnknownLine
}

// today returns the date as YYYY-MM-DD, so that it compares with stored dates as text.
func (d *Directory) today() string {
	return time.Now().In(cmp.Or(d.config.Parser.Dates.Zone, time.UTC)).Format(time.DateOnly)
}
