package node

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"swapd/internal/operate/admin"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

// newKey returns SWAPD_NEW_KEY, if it is set. Its file need not exist before a rotation.
func newKey() (key seal.Key, isSet bool, err error) {
	secret, err := Secret("SWAPD_NEW_KEY")
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && secret == "":
		return key, false, nil
	case err == nil && len(secret) < minKeyLength:
		err = errors.New("SWAPD_NEW_KEY must have 32 characters or more")
	}
	return seal.FromSecret(secret), err == nil, err
}

// NewKeyFingerprint identifies this process's SWAPD_NEW_KEY. It is empty if there is none.
func NewKeyFingerprint() (string, error) {
	key, isSet, err := newKey()
	if !isSet {
		return "", err
	}
	fingerprint := key.Fingerprint()
	return hex.EncodeToString(fingerprint[:]), nil
}

// nextKeyFile holds a key that swapd has made for a rotation, until the data file has taken it.
func (c *Config) nextKeyFile() string { return c.keyFile() + ".new" }

func readKeyFile(path string) (seal.Key, error) {
	data, err := os.ReadFile(path)
	return seal.FromSecret(strings.TrimSpace(string(data))), err
}

// offeredKeys returns the keys that a rotation may lead to, or may have led to since the node was last configured.
func (c *Config) offeredKeys() (keys []seal.Key) {
	if key, isSet, _ := newKey(); isSet {
		keys = append(keys, key)
	}
	if key, err := readKeyFile(c.nextKeyFile()); err == nil {
		keys = append(keys, key)
	}
	return keys
}

// installNextKeyFile makes the next key file the key file, if it holds the current key. It keeps the previous one under
// a numbered name, which it returns, since earlier backups need it.
func (c *Config) installNextKeyFile(current seal.Key) (kept string, err error) {
	if next, err := readKeyFile(c.nextKeyFile()); err != nil || next != current {
		return "", nil //nolint:nilerr // No rotation is unfinished.
	}
	previous, err := os.ReadFile(c.keyFile())
	if err != nil {
		return "", err
	}
	for n := 1; kept == ""; n++ {
		name := c.keyFile() + "." + strconv.Itoa(n)
		if _, err := os.Lstat(name); err != nil {
			kept = name
		}
	}
	if err := store.WriteFile(kept, previous); err != nil {
		return "", err
	}
	return kept, os.Rename(c.nextKeyFile(), c.keyFile())
}

// rotateKey changes the operator's key and the data key, and returns once this node's secrets are sealed anew.
func (p *parts) rotateKey(ctx context.Context, request admin.KeyRotation) (result admin.RotatedKey, err error) {
	p.rotating.Lock()
	defer p.rotating.Unlock()
	wrapper, err := p.chooseNewKey(request.Fingerprint)
	if err != nil {
		return result, fmt.Errorf("%w: %w", admin.ErrRequest, err)
	}
	if err := p.keys.Rotate(wrapper, request.RollWebhooks); err != nil {
		return result, err
	}
	p.log.Info("the key has been rotated", "webhookSecretsRolled", request.RollWebhooks)
	if result.OldKeyFile, err = p.config.installNextKeyFile(wrapper); err != nil {
		return result, fmt.Errorf("the key has been rotated, and the new one is still in %s: %w", p.config.nextKeyFile(), err)
	}
	if result.OldKeyFile != "" {
		result.KeyFile = p.config.keyFile()
	}
	result.InCluster = p.member != nil
	return result, p.keys.Reseal(ctx)
}

// chooseNewKey returns a key that this node will also find at its next start. wanted is the fingerprint of the caller's
// SWAPD_NEW_KEY, if it has one.
func (p *parts) chooseNewKey(wanted string) (seal.Key, error) {
	key, isSet, err := newKey()
	own, _ := NewKeyFingerprint()
	switch {
	case err != nil:
		return key, err
	case wanted != "" && wanted != own:
		return key, errors.New("the server does not have this SWAPD_NEW_KEY, so it could not start again: restart it with that first")
	case isSet:
		return key, nil
	case p.member != nil:
		return key, errors.New("give every node the new key as SWAPD_NEW_KEY or SWAPD_NEW_KEY_FILE first")
	case os.Getenv("SWAPD_KEY") != "":
		return key, errors.New("the key comes from SWAPD_KEY, which swapd cannot replace: give the server the new one as SWAPD_NEW_KEY first")
	}
	// A next key file that is current is left from a rotation that could not install it, and must not be overwritten.
	if _, err := p.config.installNextKeyFile(p.keys.Wrappers.Current()); err != nil {
		return key, err
	}
	if _, err := writeKeyFile(p.config.nextKeyFile()); err != nil {
		return key, fmt.Errorf("a new key file cannot be written (%w): give the server the new key as SWAPD_NEW_KEY instead", err)
	}
	return readKeyFile(p.config.nextKeyFile())
}
