// Package keyring keeps the data key in the data file, wrapped by the operator's key, and rotates both.
//
// A rotation is a command, so all nodes of a cluster make it at the same point of the log. It carries the new data key
// sealed with the operator's new key, which reaches each node by other means: whoever has the old key can read the log.
// Earlier keys stay in the file, wrapped by the new one, for what they have sealed and for hashes that must not change.
package keyring

import (
	"slices"

	"github.com/go-json-experiment/json"

	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

// wrapped holds the Keys once for each key that may open them, by that key's fingerprint. It is empty in a cluster that
// started empty and has never changed its key.
const wrapped = store.Bucket("keyring")

// Keys is every key that a data file has had, oldest first.
type Keys struct {
	Data []seal.Key `json:"data"`
	// Wrappers are the operator's keys. In a cluster they also seal the records in its topics.
	Wrappers []seal.Key `json:"wrappers"`
}

// Exists reports whether the file holds keys.
func Exists(db *store.DB) (exists bool, err error) {
	err = db.View(func(tx *store.Tx) error {
		name, _ := wrapped.First(tx, nil)
		exists = name != nil
		return nil
	})
	return exists, err
}

// Fingerprints returns those of the wrappers that open the file's keys.
func Fingerprints(db *store.DB) (all []seal.Fingerprint, err error) {
	err = db.View(func(tx *store.Tx) error {
		for name := range wrapped.From(tx, nil) {
			all = append(all, seal.Fingerprint(name))
		}
		return nil
	})
	return all, err
}

// Unwrap returns the file's keys, if one of the wrappers opens them, and otherwise seal.ErrWrongKey.
func Unwrap(db *store.DB, wrappers ...seal.Key) (keys Keys, err error) {
	err = db.View(func(tx *store.Tx) error {
		for _, wrapper := range wrappers {
			name := wrapper.Fingerprint()
			sealed, _ := wrapped.Get(tx, name[:])
			switch plain, err := wrapper.Open(sealed, name[:]); {
			case err != nil:
			case len(plain) == len(seal.Key{}): // Format 1 has the bare data key.
				keys = Keys{Data: []seal.Key{seal.Key(plain)}, Wrappers: []seal.Key{wrapper}}
				return nil
			default:
				return json.Unmarshal(plain, &keys)
			}
		}
		return seal.ErrWrongKey
	})
	return keys, err
}

// Wrap stores the keys so that the newest of their wrappers opens them, as well as any that did before.
func Wrap(db *store.DB, keys Keys) error {
	return db.Update(keys.put)
}

func (k Keys) put(tx *store.Tx) error {
	plain, err := json.Marshal(k)
	wrapper := k.Wrappers[len(k.Wrappers)-1]
	name := wrapper.Fingerprint()
	wrapped.Put(tx, name[:], wrapper.Seal(plain, name[:]))
	return err
}

// with returns the keys after a rotation.
func (k Keys) with(data, wrapper seal.Key) Keys {
	return Keys{Data: append(slices.Clone(k.Data), data), Wrappers: append(slices.Clone(k.Wrappers), wrapper)}
}

// IsCurrent reports whether a wrapper has not been replaced, as of this point of a transaction.
func (k *Keyring) IsCurrent(tx *store.Tx, wrapper seal.Key) bool {
	if first, _ := wrapped.First(tx, nil); first == nil {
		return wrapper == k.Wrappers.First()
	}
	name := wrapper.Fingerprint()
	_, ok := wrapped.Get(tx, name[:])
	return ok
}
