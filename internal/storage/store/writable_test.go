package store

import (
	"errors"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"
)

func putWord(text string) func(*Tx) error {
	return func(tx *Tx) error {
		words.Put(tx, Uint(filled), text)
		return nil
	}
}

func TestWritesGoOnAfterACommitThatFailedBeforeItReachedTheFile(t *testing.T) {
	db, _ := openFilled(t)
	failEarly := func(write func(*bolt.Tx) error) error {
		return db.bolt.Update(func(b *bolt.Tx) error { return errors.Join(write(b), syscall.ENOSPC) })
	}
	require.ErrorIs(t, db.update(failEarly, putWord("lost")), ErrUnwritable)
	require.NoError(t, db.ProbeWritable())
	require.NoError(t, db.Writable())
	require.NoError(t, db.Update(putWord("next")))
}

func TestNothingIsWrittenAfterACommitThatFailedAndYetReachedTheFile(t *testing.T) {
	db, dir := openFilled(t)
	failLastSync := func(write func(*bolt.Tx) error) error { return errors.Join(db.bolt.Update(write), syscall.EIO) }
	require.ErrorIs(t, db.update(failLastSync, putWord("in doubt")), ErrUnwritable)
	require.ErrorIs(t, db.Update(putWord("next")), ErrUnwritable)
	require.ErrorIs(t, db.ProbeWritable(), ErrOutOfStep)
	require.ErrorIs(t, db.Writable(), syscall.EIO)

	require.NoError(t, db.Close())
	db, err := Open(dir)
	require.NoError(t, err)
	stored, _, err := words.Read(db, Uint(filled))
	require.NoError(t, err)
	require.Equal(t, "in doubt", stored)
	require.NoError(t, db.Update(putWord("next")))
	require.NoError(t, db.Close())
}
