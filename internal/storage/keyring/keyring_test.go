package keyring

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
	"swapd/internal/storage/store/storetest"
)

func TestAfterARotationTheOldKeyOpensNothingInTheFile(t *testing.T) {
	const secrets, count = store.Bucket("secrets"), 5000
	db := storetest.Open(t, t.TempDir())
	oldWrapper, newWrapper, oldData := seal.Random(), seal.Random(), seal.Random()
	keys := Keys{Data: []seal.Key{oldData}, Wrappers: []seal.Key{oldWrapper}}
	require.NoError(t, Wrap(db, keys))
	k := New(cmdlog.New(db), keys, func() []seal.Key { return []seal.Key{newWrapper} })
	ring := k.Data.Derive("secrets")
	k.AfterRotate(func(ctx context.Context) error {
		return secrets.Rewrite(ctx, db, func(key []byte, sealed *[]byte) bool { return ring.Reseal(sealed, key) })
	})
	require.NoError(t, db.Update(func(tx *store.Tx) error {
		for n := range uint64(count) {
			secrets.Put(tx, store.Uint(n), ring.Seal([]byte("secret"), store.Uint(n)))
		}
		return nil
	}))

	require.ErrorIs(t, k.Rotate(seal.Random(), false), ErrNewKeyNeeded)
	require.NoError(t, k.Rotate(newWrapper, false))
	require.ErrorIs(t, k.Rotate(oldWrapper, false), errUsedBefore)
	require.NoError(t, k.Reseal(t.Context()))

	_, err := Unwrap(db, oldWrapper)
	require.ErrorIs(t, err, seal.ErrWrongKey)
	keys, err = Unwrap(db, newWrapper)
	require.NoError(t, err)
	require.Equal(t, oldData, keys.Data[0])
	opened := 0
	require.NoError(t, db.View(func(tx *store.Tx) error {
		for key, sealed := range secrets.From(tx, nil) {
			if _, err := keys.Data[1].Derive("secrets").Open(sealed, key); err == nil {
				opened++
			}
		}
		return nil
	}))
	require.Equal(t, count, opened)
}
