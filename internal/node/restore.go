package node

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"swapd/internal/kafka/cluster"
	"swapd/internal/storage/keyring"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

// Restore makes a backup the data file of a folder. It replaces data only with a backup that the server can then open.
// keyFile may be empty.
func Restore(dir, keyFile string, backup io.Reader) error {
	if !store.Exists(dir) {
		return store.Restore(dir, backup, nil)
	}
	return store.Restore(dir, backup, func(restored *store.DB) error {
		before, _, err := lastRuns.Read(restored, lastRunKey)
		if err != nil {
			return err
		}
		return (&Config{Data: dir, KeyFile: cmp.Or(keyFile, before.KeyFile)}).checkKeyOf(restored, keyFile != "")
	})
}

var errBackupKey = errors.New("the backup was made under another key, so nothing was replaced: " +
	"give that key as --key-file, SWAPD_KEY or SWAPD_CLUSTER_KEY. After swapd key rotate, it is in a file such as swapd.key.1")

// checkKeyOf returns an error unless the key at hand opens a backup. The server may get its key where this command does
// not. Then the backup must open with every key that opens the folder's present data.
func (c *Config) checkKeyOf(backup *store.DB, keyWasNamed bool) error {
	opening, memberOf, err := keysOf(backup)
	if err != nil {
		return err
	}
	key, err := clusterKey()
	if memberOf == "" {
		key, err = c.nodeKey(false)
	}
	var needed []seal.Fingerprint
	switch {
	case err == nil:
		needed = append(needed, key.Fingerprint())
	case keyWasNamed && memberOf == "":
		return fmt.Errorf("nothing was replaced: %w", err)
	default:
		// Data that cannot be read is no loss, and has no keys to compare.
		_ = store.Inspect(c.Data, func(present *store.DB) (err error) {
			needed, _, err = keysOf(present)
			return err
		})
	}
	for _, fingerprint := range needed {
		if !slices.Contains(opening, fingerprint) {
			return errBackupKey
		}
	}
	return nil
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
