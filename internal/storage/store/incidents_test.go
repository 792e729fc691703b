package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDamageToTheNewerMetaPageIsAnIncidentAndToTheOlderIsNot(t *testing.T) {
	db, dir := openFilled(t)
	path := filepath.Join(dir, fileName)
	var current int
	require.NoError(t, db.View(func(tx *Tx) error {
		current = tx.bolt.ID()
		return nil
	}))
	require.NoError(t, db.Close())
	whole, err := os.ReadFile(path)
	require.NoError(t, err)

	for page := range 2 {
		for _, at := range []int{0, 20, txidAt, txidAt + 3, checksumAt} {
			damaged := slices.Clone(whole)
			damaged[page*os.Getpagesize()+metaAt+at] ^= 2
			require.NoError(t, os.WriteFile(path, damaged, 0o600))
			db, err := Open(dir)
			require.NoError(t, err)
			_, found, err := RolledBack.Read(db)
			require.NoError(t, errors.Join(err, db.Close()))
			require.Equal(t, page == current%2, found, "page %d, byte %d", page, at)
		}
	}
}

// A backup has its meta pages in another order than the file that it was made of, if that has had an odd number of commits.
func TestARestoredBackupHasLostNoCommit(t *testing.T) {
	db, _ := openFilled(t)
	defer func() { _ = db.Close() }()
	for range 2 {
		var backup bytes.Buffer
		dir := t.TempDir()
		require.NoError(t, errors.Join(Restored.record(db), db.Backup(&backup), Restore(dir, &backup, nil)))
		restored, err := Open(dir)
		require.NoError(t, err)
		_, found, err := RolledBack.Read(restored)
		require.NoError(t, errors.Join(err, restored.Close()))
		require.False(t, found)
	}
}
