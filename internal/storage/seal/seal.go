// Package seal keeps secrets secret at rest. All keys derive from one data key, which is stored wrapped
// by a key that the operator can keep elsewhere.
package seal

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"
)

// ErrWrongKey is returned for data that was sealed with another key, or has been changed.
var ErrWrongKey = errors.New("sealed with another key")

// Key is a secret key.
type Key [sha256.Size]byte

// Random returns a new key.
func Random() (k Key) {
	_, _ = rand.Read(k[:])
	return k
}

// FromSecret makes a key of an operator's secret, which must be too long to guess.
func FromSecret(secret string) Key { return Key{}.Derive("swapd secret: " + secret) }

// Derive returns the key for one purpose. It doubles as a keyed hash of the text.
func (k Key) Derive(purpose string) Key {
	mac := hmac.New(sha256.New, k[:])
	mac.Write([]byte(purpose))
	return Key(mac.Sum(nil))
}

// Fingerprint names a key, and gives nothing of it away.
type Fingerprint = [8]byte

// Fingerprint identifies the key without giving it away.
func (k Key) Fingerprint() Fingerprint {
	derived := k.Derive("fingerprint")
	return [8]byte(derived[:])
}

// Seal encrypts plain. It opens only with the same owner, so it cannot be moved to another record.
func (k Key) Seal(plain, owner []byte) []byte {
	aead, _ := chacha20poly1305.NewX(k[:]) // Fails only on a key of the wrong size.
	nonce := make([]byte, aead.NonceSize(), aead.NonceSize()+len(plain)+aead.Overhead())
	_, _ = rand.Read(nonce)
	return aead.Seal(nonce, nonce, plain, owner)
}

// Open undoes Seal.
func (k Key) Open(sealed, owner []byte) ([]byte, error) {
	aead, _ := chacha20poly1305.NewX(k[:])
	if len(sealed) < aead.NonceSize() {
		return nil, ErrWrongKey
	}
	plain, err := aead.Open(nil, sealed[:aead.NonceSize()], sealed[aead.NonceSize():], owner)
	if err != nil {
		return nil, ErrWrongKey
	}
	return plain, nil
}
