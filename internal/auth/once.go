package auth

import (
	"crypto/sha256"
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

// Assertions and CIBA requests can be used once, on any node and across restarts. Each is remembered, by
// its hash, until it has expired anyway.
const (
	used         = store.Bucket("issuer-used")
	usedByExpiry = store.Bucket("issuer-used-by-expiry")

	errUsed = cmdlog.Refusal("it has been used before")
)

type use struct {
	Hash    [sha256.Size]byte `json:"hash"`
	Expires ident.Millis      `json:"expires"`
	At      ident.Millis      `json:"at"`
}

// useOnlyOnce records a use of something, and returns errUsed if it is not the first.
func (i *Issuer) useOnlyOnce(what string, expires ident.Millis) error {
	return i.recordUse(use{sha256.Sum256([]byte(what)), expires.Add(2 * clockSkew), ident.Now()})
}

func applyUse(tx *store.Tx, u use) error {
	if _, ok := used.Get(tx, u.Hash[:]); ok {
		return errUsed
	}
	for range 2 { // More than are added, so that the store shrinks again.
		if key, _ := usedByExpiry.First(tx, nil); key != nil && slices.Compare(key, store.Uint(uint64(u.At))) < 0 {
			key = slices.Clone(key)
			used.Delete(tx, key[8:])
			usedByExpiry.Delete(tx, key)
		}
	}
	used.Put(tx, u.Hash[:], nil)
	usedByExpiry.Put(tx, slices.Concat(store.Uint(uint64(u.Expires)), u.Hash[:]), nil)
	return nil
}
