package store

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

const valuesPerRound = 200

// valueOf differs for each round and number, and is up to half as large as a buffer.
func valueOf(round byte, n uint64) []byte {
	return bytes.Repeat([]byte{round, byte(n)}, int(n*n*37%uint64(len(valueBuffer{})/4)))
}

func putRound(tx *Tx, round byte) {
	for n := range uint64(valuesPerRound) {
		drafted.Put(tx, append(Uint(n), round), valueOf(round, n))
	}
}

func requireRound(t *testing.T, tx *Tx, round byte) {
	for n := range uint64(valuesPerRound) {
		value, ok := drafted.Get(tx, append(Uint(n), round))
		require.True(t, ok && bytes.Equal(valueOf(round, n), value), "value %d of round %d", n, round)
	}
}

func TestValuesStayWholeWhenTheirBuffersAreUsedAgain(t *testing.T) {
	db := openDrafted(t)
	draft := db.NewDraft()
	draft.Extend(func(tx *Tx) { putRound(tx, 1) })
	next := draft.Next()
	require.NoError(t, draft.Commit(func(tx *Tx) { putRound(tx, 2) }))
	draft.Committed()
	require.NoError(t, db.Update(func(tx *Tx) error {
		putRound(tx, 3)
		requireRound(t, tx, 3)
		return nil
	}))
	next.Extend(func(tx *Tx) {
		for round := range byte(3) {
			requireRound(t, tx, round+1)
		}
	})
}
