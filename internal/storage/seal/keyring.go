package seal

import (
	"crypto/rand"

	"swapd/internal/storage/store"
)

// keyring holds the data key, once for each key that may open it, by that key's fingerprint.
const keyring = store.Bucket("keyring")

// HasDataKey reports whether the file has a data key.
func HasDataKey(db *store.DB) (has bool, err error) {
	err = db.View(func(tx *store.Tx) error {
		key, _ := keyring.First(tx, nil)
		has = key != nil
		return nil
	})
	return has, err
}

// Unwrap returns the file's data key, or ErrWrongKey.
func Unwrap(db *store.DB, wrapper Key) (data Key, err error) {
	name := wrapper.Fingerprint()
	err = db.View(func(tx *store.Tx) error {
		wrapped, _ := keyring.Get(tx, name[:])
		plain, err := wrapper.Open(wrapped, name[:])
		copy(data[:], plain)
		return err
	})
	return data, err
}

// Wrap stores the data key so that wrapper opens it.
func Wrap(db *store.DB, data, wrapper Key) error {
	name := wrapper.Fingerprint()
	return db.Update(func(tx *store.Tx) error {
		keyring.Put(tx, name[:], wrapper.Seal(data[:], name[:]))
		return nil
	})
}

// Random returns a new key.
func Random() (k Key) {
	_, _ = rand.Read(k[:])
	return k
}
