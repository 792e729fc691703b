package seal

import (
	"slices"
	"sync"
	"sync/atomic"
)

// Ring is a key, and those that it has replaced. It seals with the current one, and opens with any.
type Ring struct {
	keys atomic.Pointer[[]Key] // Oldest first.

	mu      sync.Mutex
	derived map[string]*Ring
}

// NewRing returns a ring of one key or more, oldest first.
func NewRing(keys ...Key) *Ring {
	r := &Ring{derived: map[string]*Ring{}}
	r.keys.Store(&keys)
	return r
}

// Derive returns the ring for one purpose. It follows this ring's rotations.
func (r *Ring) Derive(purpose string) *Ring {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.derived[purpose] == nil {
		var keys []Key
		for _, key := range r.All() {
			keys = append(keys, key.Derive(purpose))
		}
		r.derived[purpose] = NewRing(keys...)
	}
	return r.derived[purpose]
}

// Rotate makes key the current one.
func (r *Ring) Rotate(key Key) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for purpose, derived := range r.derived {
		derived.Rotate(key.Derive(purpose))
	}
	keys := append(slices.Clone(r.All()), key)
	r.keys.Store(&keys)
}

// All returns the keys, oldest first. Do not change them.
func (r *Ring) All() []Key { return *r.keys.Load() }

// Rotations counts the keys that have been replaced, and so is the index of the current one.
func (r *Ring) Rotations() int { return len(r.All()) - 1 }

// Current returns the newest key.
func (r *Ring) Current() Key {
	keys := r.All()
	return keys[len(keys)-1]
}

// First returns the oldest key. It is for hashes that must stay the same for good, and never for secrets.
func (r *Ring) First() Key { return r.All()[0] }

// Seal is Key.Seal with the current key.
func (r *Ring) Seal(plain, owner []byte) []byte { return r.Current().Seal(plain, owner) }

// Open is Key.Open with whichever key fits. Use it only for what swapd has stored itself: a key that was replaced may
// have leaked.
func (r *Ring) Open(sealed, owner []byte) ([]byte, error) {
	for _, key := range slices.Backward(r.All()) {
		if plain, err := key.Open(sealed, owner); err == nil {
			return plain, nil
		}
	}
	return nil, ErrWrongKey
}

// Reseal seals data again if an earlier key has sealed it, and reports whether it did.
func (r *Ring) Reseal(sealed *[]byte, owner []byte) bool {
	keys := r.All()
	for _, key := range slices.Backward(keys[:len(keys)-1]) {
		if plain, err := key.Open(*sealed, owner); err == nil {
			*sealed = r.Seal(plain, owner)
			return true
		}
	}
	return false
}
