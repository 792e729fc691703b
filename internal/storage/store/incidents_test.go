package store

import (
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
