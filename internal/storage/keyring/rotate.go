package keyring

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
)

// ErrNewKeyNeeded stops a node at a rotation to a key that it has not been given.
var ErrNewKeyNeeded = errors.New("the cluster's key has been changed, and this node lacks the new one: start it with the old key as SWAPD_CLUSTER_KEY " +
	"and the new one as SWAPD_NEW_KEY, or on an empty data folder with the new key and --bootstrap-from")

const errUsedBefore = cmdlog.Refusal("the new key is in use already, or has been: choose another")

// resealed has how many rotations there had been when all secrets were last sealed with the current key. It is each
// node's own.
const resealed = store.Table[int]("keyring-resealed")

var resealedKey = []byte("rotations")

// Keyring is the keys of a running node.
type Keyring struct {
	Data, Wrappers *seal.Ring
	// Offered returns the keys that the operator offers now. The one that a rotation leads to must be among them.
	Offered func() []seal.Key

	db       *store.DB
	rotate   cmdlog.Op[rotateCommand]
	onRotate []func(*store.Tx, Rotation)
	wake     worker.Signal

	resealing sync.Mutex
	resealers []func(context.Context) error
}

// Rotation describes a change of keys.
type Rotation struct {
	// Index is that of the new data key in its ring.
	Index        int
	RollWebhooks bool
	At           ident.Millis
}

type rotateCommand struct {
	// DataKey is sealed with the new wrapper.
	DataKey      []byte       `json:"dataKey"`
	RollWebhooks bool         `json:"rollWebhooks,omitzero"`
	At           ident.Millis `json:"at"`
}

// New defines the command that rotates keys on log.
func New(log *cmdlog.Log, keys Keys, offered func() []seal.Key) *Keyring {
	k := &Keyring{Data: seal.NewRing(keys.Data...), Wrappers: seal.NewRing(keys.Wrappers...), Offered: offered, db: log.DB(), wake: worker.NewSignal()}
	k.rotate = cmdlog.Define(log, "key.rotate/1", k.applyRotate)
	return k
}

// OnRotate has notify called as a part of applying a rotation.
func (k *Keyring) OnRotate(notify func(*store.Tx, Rotation)) { k.onRotate = append(k.onRotate, notify) }

// AfterRotate adds jobs that seal stored secrets with the current key. They run in order, and again after a crash.
func (k *Keyring) AfterRotate(resealers ...func(context.Context) error) {
	k.resealers = append(k.resealers, resealers...)
}

// Rotate makes a new data key, and makes wrapper the only key that opens the file.
func (k *Keyring) Rotate(wrapper seal.Key, rollWebhooks bool) error {
	data := seal.Random()
	if slices.Contains(k.Wrappers.All(), wrapper) {
		return errUsedBefore
	}
	return k.rotate(rotateCommand{DataKey: wrapper.Seal(data[:], nil), RollWebhooks: rollWebhooks, At: ident.Now()})
}

func (k *Keyring) applyRotate(tx *store.Tx, c rotateCommand) error {
	for _, wrapper := range slices.Concat(k.Wrappers.All(), k.Offered()) {
		plain, err := wrapper.Open(c.DataKey, nil)
		if err != nil {
			continue
		}
		if slices.Contains(k.Wrappers.All(), wrapper) || k.IsCurrent(tx, wrapper) {
			return errUsedBefore
		}
		data := seal.Key(plain)
		for _, name := range wrapped.Keys(tx, nil) {
			wrapped.Delete(tx, name)
		}
		tx.OnCommit(func() {
			k.Data.Rotate(data)
			k.Wrappers.Rotate(wrapper)
			k.wake.Notify()
		})
		for _, notify := range k.onRotate {
			notify(tx, Rotation{Index: k.Data.Rotations() + 1, RollWebhooks: c.RollWebhooks, At: c.At})
		}
		return Keys{Data: k.Data.All(), Wrappers: k.Wrappers.All()}.with(data, wrapper).put(tx)
	}
	return ErrNewKeyNeeded
}

// Run reseals after each rotation, until ctx ends.
func (k *Keyring) Run(ctx context.Context, log *slog.Logger) error {
	worker.Loop(ctx, log, "sealing secrets with the new key", k.wake, func(ctx context.Context) (time.Duration, error) {
		return worker.Never, k.Reseal(ctx)
	})
	return nil
}

// Reseal returns once this node's secrets are sealed with the current key.
func (k *Keyring) Reseal(ctx context.Context) error {
	k.resealing.Lock()
	defer k.resealing.Unlock()
	rotations := k.Data.Rotations()
	if done, _, err := resealed.Read(k.db, resealedKey); err != nil || done >= rotations {
		return err
	}
	for _, reseal := range k.resealers {
		if err := reseal(ctx); err != nil {
			return err
		}
	}
	return k.db.Update(func(tx *store.Tx) error {
		resealed.Put(tx, resealedKey, rotations)
		return nil
	})
}
