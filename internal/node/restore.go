package node

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"swapd/internal/kafka/cluster"
	"swapd/internal/storage/keyring"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

// Restore makes a backup the data file of a folder. If that has data, or if keyFile is set, the backup must open with the key.
func Restore(dir, keyFile string, backup io.Reader) error {
	if !store.Exists(dir) && keyFile == "" {
		return store.Restore(dir, backup, nil)
	}
	return store.Restore(dir, backup, func(restored *store.DB) error {
		opening, memberOf, err := keysOf(restored)
		if err != nil {
			return err
		}
		needed, err := keysToOpenWith(dir, keyFile, memberOf != "")
		if err != nil {
			return fmt.Errorf("nothing was replaced: %w", err)
		}
		for _, fingerprint := range needed {
			if !slices.Contains(opening, fingerprint) {
				return errBackupKey
			}
		}
		return nil
	})
}

var errBackupKey = errors.New("the backup was made under another key, so nothing was replaced: " +
	"give that key as --key-file, SWAPD_KEY or SWAPD_CLUSTER_KEY. After swapd key rotate, it is in a file such as swapd.key.1")

// keysToOpenWith returns the fingerprint of the key that the server would use. The server may get its key where this
// command does not. Then it returns those of all keys that open the folder's present data.
func keysToOpenWith(dir, keyFile string, inCluster bool) (fingerprints []seal.Fingerprint, err error) {
	if keyFile != "" && !inCluster {
		key, err := readKeyFile(keyFile)
		return []seal.Fingerprint{key.Fingerprint()}, err
	}
	var before lastRun
	// Data that cannot be read is no loss, and has no keys to compare.
	_ = store.Inspect(dir, func(present *store.DB) (err error) {
		if before, _, err = lastRuns.Read(present, lastRunKey); err == nil {
			fingerprints, _, err = keysOf(present)
		}
		return err
	})
	key, keyErr := clusterKey()
	if !inCluster {
		key, keyErr = (&Config{Data: dir, KeyFile: before.KeyFile}).nodeKey(false)
	}
	if keyErr == nil {
		fingerprints = []seal.Fingerprint{key.Fingerprint()}
	}
	return fingerprints, nil
}

// keysOf returns the fingerprints of the operator's keys that open a file, and the cluster that it belongs to, if any.
func keysOf(db *store.DB) (fingerprints []seal.Fingerprint, memberOf string, err error) {
	memberOf, nameErr := cluster.NameIn(db)
	first, firstErr := cluster.FirstKeyIn(db)
	fingerprints, err = keyring.Fingerprints(db)
	if len(fingerprints) == 0 {
		fingerprints = append(fingerprints, first)
	}
	return fingerprints, memberOf, errors.Join(nameErr, firstErr, err)
}
