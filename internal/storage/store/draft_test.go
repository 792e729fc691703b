package store

import (
	"testing"

	"github.com/stretchr/testify/require"
)

const (
	drafted      = Bucket("drafted")
	draftedBlobs = BlobBucket("drafted-blobs")
)

func openDrafted(t *testing.T) *DB {
	db, err := Open(t.TempDir())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	require.NoError(t, db.Update(func(tx *Tx) error {
		for _, key := range []string{"kept", "changed", "deleted"} {
			drafted.Put(tx, []byte(key), []byte("old"))
		}
		draftedBlobs.Put(tx, 1, []byte("old"))
		return nil
	}))
	return db
}

func draftedValues(tx *Tx) map[string]string {
	values := map[string]string{}
	for _, key := range []string{"kept", "changed", "deleted", "empty"} {
		if value, ok := drafted.Get(tx, []byte(key)); ok {
			values[key] = string(value)
		}
	}
	return values
}

func TestADraftAndTheNextSeeItsWritesBeforeTheFileDoes(t *testing.T) {
	db := openDrafted(t)
	before, after := map[string]string{"kept": "old", "changed": "old", "deleted": "old"}, map[string]string{"kept": "old", "changed": "new", "empty": ""}
	var committed bool
	draft := db.NewDraft()
	draft.Extend(func(tx *Tx) {
		drafted.Put(tx, []byte("changed"), []byte("new"))
		drafted.Put(tx, []byte("empty"), nil)
		drafted.Delete(tx, []byte("deleted"))
		drafted.Count(tx, []byte("count"), 2)
		draftedBlobs.Delete(tx, 1)
		draftedBlobs.Put(tx, 2, []byte("new"))
		tx.OnCommit(func() { committed = true })
	})
	for _, d := range []*Draft{draft, draft.Next()} {
		d.Extend(func(tx *Tx) {
			require.Equal(t, after, draftedValues(tx))
			require.EqualValues(t, 2, drafted.Count(tx, []byte("count"), 0))
		})
	}
	require.NoError(t, db.View(func(tx *Tx) error {
		require.Equal(t, before, draftedValues(tx))
		return nil
	}))

	require.NoError(t, draft.Commit(func(*Tx) {}))
	require.False(t, committed)
	draft.Committed()
	require.True(t, committed)
	require.NoError(t, db.View(func(tx *Tx) error {
		require.Equal(t, after, draftedValues(tx))
		require.Nil(t, draftedBlobs.Get(tx, 1))
		require.Equal(t, "new", string(draftedBlobs.Get(tx, 2)))
		return nil
	}))
}

func TestADraftThatListsKeysCannotBeCommitted(t *testing.T) {
	draft := openDrafted(t).NewDraft()
	draft.Extend(func(tx *Tx) { drafted.Keys(tx, nil) })
	draft.Extend(func(*Tx) {})
	require.ErrorIs(t, draft.Commit(func(*Tx) { t.Error("a transaction was begun") }), errNotDraftable)
}
