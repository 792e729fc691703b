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
			data = []byte(rand.Text() + rand.Text() + "\n")
			err = store.WriteFile(c.keyFile(), data)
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

// dataKey returns the key from which all others derive. existed is false for a file that is new to
// swapd, or has only ever been in this cluster.
func (c *Config) dataKey(db *store.DB) (key seal.Key, existed bool, err error) {
	memberOf, nameErr := cluster.NameIn(db)
	wrapped, err := seal.HasDataKey(db)
	switch err = cmp.Or(nameErr, err); {
	case err != nil:
		return key, false, err
	case c.Cluster != "":
		key, err = c.clusterDataKey(db, wrapped, memberOf != "")
		return key, wrapped || memberOf != "" && memberOf != c.Cluster, err
	case memberOf != "":
		return key, false, fmt.Errorf("this data folder belongs to the cluster %q, and can be used only by swapd serve --cluster", memberOf)
	}
	wrapper, err := c.nodeKey(!wrapped)
	if err != nil {
		return key, false, err
	}
	if !wrapped {
		key = seal.Random()
		return key, false, seal.Wrap(db, key, wrapper)
	}
	if key, err = seal.Unwrap(db, wrapper); errors.Is(err, seal.ErrWrongKey) {
		err = errors.New("the data file was written with another key: name the right one with --key-file or SWAPD_KEY")
	}
	return key, true, err
}

// clusterDataKey lets the nodes of a cluster that starts empty agree on a key without exchanging one. A
// single node that starts a cluster brings its own, which then travels in its snapshots.
func (c *Config) clusterDataKey(db *store.DB, wrapped, member bool) (seal.Key, error) {
	wrapper, err := clusterKey()
	if err != nil || !wrapped {
		return wrapper.Derive("data key"), err
	}
	key, err := seal.Unwrap(db, wrapper)
	if !errors.Is(err, seal.ErrWrongKey) {
		return key, err
	}
	if member {
		return key, errors.New("SWAPD_CLUSTER_KEY is not the key that this data folder's cluster uses")
	}
	own, err := c.nodeKey(false)
	if err == nil {
		key, err = seal.Unwrap(db, own)
	}
	if err != nil {
		return key, fmt.Errorf("bring this node's data into the cluster: %w", err)
	}
	return key, seal.Wrap(db, key, wrapper)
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
	snapshot, err := admin.Client{URL: c.BootstrapFrom, Token: peerToken(key)}.Backup(ctx)
	if errors.Is(err, admin.ErrToken) {
		err = errors.New("the peer has another SWAPD_CLUSTER_KEY, or is not in a cluster")
	}
	if err == nil {
		err = errors.Join(store.Restore(c.Data, snapshot), snapshot.Close())
	}
	if err != nil {
		return fmt.Errorf("--bootstrap-from: %w", err)
	}
	return nil
}
