package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"swapd/internal/kafka/cluster"
	"swapd/internal/operate/admin"
	"swapd/internal/storage/keyring"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

const minKeyLength = 32

func clusterKey() (seal.Key, error) {
	secret, err := Secret("SWAPD_CLUSTER_KEY")
	if err == nil && len(secret) < minKeyLength {
		err = errors.New("--cluster needs SWAPD_CLUSTER_KEY: the same secret on every node, of 32 characters or more")
	}
	return seal.FromSecret(secret), err
}

func (c *Config) keyFile() string { return cmp.Or(c.KeyFile, filepath.Join(c.Data, "swapd.key")) }

// nodeKey returns the key that wraps a single node's data key.
func (c *Config) nodeKey(create bool) (seal.Key, error) {
	secret := os.Getenv("SWAPD_KEY") // SWAPD_KEY_FILE is --key-file.
	if secret == "" {
		data, err := os.ReadFile(c.keyFile())
		if errors.Is(err, fs.ErrNotExist) && create {
			data, err = writeKeyFile(c.keyFile())
		}
		if err != nil {
			return seal.Key{}, fmt.Errorf("the data file's key is needed, as --key-file or SWAPD_KEY: %w", err)
		}
		secret = strings.TrimSpace(string(data))
	}
	if len(secret) < minKeyLength {
		return seal.Key{}, errors.New("the key in --key-file or SWAPD_KEY must have 32 characters or more")
	}
	return seal.FromSecret(secret), nil
}

func writeKeyFile(path string) ([]byte, error) {
	data := []byte(rand.Text() + rand.Text() + "\n")
	return data, store.WriteFile(path, data)
}

// loadKeys returns the keys from which all others derive. existed is false for a file that is new to swapd, or has
// only ever been in this cluster.
func (c *Config) loadKeys(db *store.DB) (keys keyring.Keys, existed bool, err error) {
	memberOf, nameErr := cluster.NameIn(db)
	wrapped, err := keyring.Exists(db)
	switch err = cmp.Or(nameErr, err); {
	case err != nil:
		return keys, false, err
	case c.Cluster != "":
		keys, err = c.clusterKeys(db, wrapped, memberOf != "")
		return keys, wrapped || memberOf != "" && memberOf != c.Cluster, err
	case memberOf != "":
		return keys, false, fmt.Errorf("this data folder belongs to the cluster %q, and can be used only by swapd serve --cluster", memberOf)
	case wrapped:
		keys, err = c.nodeKeys(db)
		return keys, true, err
	}
	wrapper, err := c.nodeKey(true)
	if err != nil {
		return keys, false, err
	}
	keys = keyring.Keys{Data: []seal.Key{seal.Random()}, Wrappers: []seal.Key{wrapper}}
	return keys, false, keyring.Wrap(db, keys)
}

// nodeKeys opens the keys of a single node.
func (c *Config) nodeKeys(db *store.DB) (keyring.Keys, error) {
	wrapper, err := c.nodeKey(false)
	if err != nil {
		return keyring.Keys{}, err
	}
	keys, err := keyring.Unwrap(db, append(c.offeredKeys(), wrapper)...)
	if errors.Is(err, seal.ErrWrongKey) {
		return keys, errors.New("the data file was written with another key: name the right one with --key-file or SWAPD_KEY. " +
			"A backup from before swapd key rotate needs the key file that was kept then, such as swapd.key.1")
	}
	if err != nil {
		return keys, err
	}
	_, err = c.installNextKeyFile(keys.Wrappers[len(keys.Wrappers)-1])
	return keys, err
}

// clusterKeys lets the nodes of a cluster that starts empty agree on a data key without exchanging one. A single node
// that starts a cluster brings its own, which then travels in its snapshots.
func (c *Config) clusterKeys(db *store.DB, wrapped, member bool) (keyring.Keys, error) {
	wrapper, err := clusterKey()
	if err != nil || !wrapped {
		return keyring.Keys{Data: []seal.Key{wrapper.Derive("data key")}, Wrappers: []seal.Key{wrapper}}, err
	}
	if member {
		keys, err := keyring.Unwrap(db, append(c.offeredKeys(), wrapper)...)
		if errors.Is(err, seal.ErrWrongKey) {
			err = cluster.ErrOtherKey
		}
		return keys, err
	}
	keys, err := keyring.Unwrap(db, wrapper)
	if !errors.Is(err, seal.ErrWrongKey) {
		return keys, err
	}
	if keys, err = c.nodeKeys(db); err != nil {
		return keys, fmt.Errorf("bring this node's data into the cluster: %w", err)
	}
	keys.Wrappers = []seal.Key{wrapper}
	return keys, keyring.Wrap(db, keys)
}

func peerToken(cluster seal.Key) string {
	token := cluster.Derive("peer token")
	return hex.EncodeToString(token[:])
}

// bootstrap fills an empty data folder from a peer. The snapshot holds the offsets to read on from.
func (c *Config) bootstrap(ctx context.Context) error {
	key, err := clusterKey()
	if err != nil {
		return err
	}
	for _, key := range append(c.offeredKeys(), key) {
		snapshot, err := admin.Client{URL: c.BootstrapFrom, Token: peerToken(key)}.Backup(ctx)
		if errors.Is(err, admin.ErrToken) {
			continue
		}
		if err == nil {
			err = errors.Join(store.Restore(c.Data, snapshot, nil), snapshot.Close())
		}
		if err != nil {
			return fmt.Errorf("--bootstrap-from: %w", err)
		}
		return nil
	}
	return errors.New("--bootstrap-from: the peer has another SWAPD_CLUSTER_KEY, or is not in a cluster")
}
