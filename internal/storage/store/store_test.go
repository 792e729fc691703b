package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const (
	words  = Table[string]("words")
	slabs  = BlobBucket("slabs")
	filled = 2000
)

func word(i uint64) string { return fmt.Sprintf("word %d", i) }

func openFilled(t *testing.T) (*DB, string) {
	dir := t.TempDir()
	db, err := Open(dir)
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	require.NoError(t, db.Update(func(tx *Tx) error {
		for i := range uint64(filled) {
			words.Put(tx, Uint(i), word(i))
		}
		slabs.Put(tx, 7, bytes.Repeat([]byte("slab"), 5000))
		return nil
	}))
	return db, dir
}

// readWhole fails unless the file holds exactly what openFilled wrote.
func readWhole(dir string) error {
	db, err := Open(dir)
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	return db.View(func(tx *Tx) error {
		for i := range uint64(filled) {
			if got, _ := words.Get(tx, Uint(i)); got != word(i) {
				return fmt.Errorf("word %d is %q", i, got)
			}
		}
		for _, slab := range slabs.All(tx) {
			if bytes.Count(slab, []byte("slab")) == 5000 {
				return nil
			}
		}
		return errors.New("the slab is gone")
	})
}

func TestANewerFormatIsRefused(t *testing.T) {
	db, dir := openFilled(t)
	require.NoError(t, db.Update(func(tx *Tx) error { format.Put(tx, formatKey, Format()+1); return nil }))
	require.NoError(t, db.Close())
	_, err := Open(dir)
	require.ErrorContains(t, err, "use a newer swapd")
}

func TestMigrationsRunOnceAndAllOrNone(t *testing.T) {
	db, _ := openFilled(t)
	shout := func(tx *Tx) error {
		old, _ := words.Get(tx, Uint(0))
		words.Put(tx, Uint(0), old+"!")
		return nil
	}
	require.Error(t, db.migrate(append(slices.Clone(migrations), shout, func(*Tx) error { return errors.New("no") })))
	require.NoError(t, db.migrate(append(slices.Clone(migrations), shout)))
	require.NoError(t, db.migrate(append(slices.Clone(migrations), shout)))
	got, _, err := words.Read(db, Uint(0))
	require.NoError(t, err)
	require.Equal(t, "word 0!", got)
}

func TestAFolderInUseIsNamedAsSuch(t *testing.T) {
	_, dir := openFilled(t)
	_, err := Open(dir)
	require.ErrorIs(t, err, errInUse)
}

func TestDamageIsAnErrorNeverAPanicOrAWrongValue(t *testing.T) {
	db, dir := openFilled(t)
	size, err := db.CompactAndClose()
	require.NoError(t, err)
	path := filepath.Join(dir, fileName)
	whole, err := os.ReadFile(path)
	require.NoError(t, err)

	for _, length := range []int64{0, 100, 5000, size / 2, size - 1} {
		require.NoError(t, os.WriteFile(path, whole[:length], 0o600))
		require.ErrorIs(t, readWhole(dir), ErrDamaged, "cut to %d bytes", length)
	}
	random := rand.NewChaCha8([32]byte{})
	caught, page := 0, os.Getpagesize()
	for at := 2 * page; at < len(whole); at += page / 2 {
		damaged := bytes.Clone(whole)
		_, _ = random.Read(damaged[at : at+64])
		require.NoError(t, os.WriteFile(path, damaged, 0o600))
		if err := readWhole(dir); err != nil {
			require.ErrorIs(t, err, ErrDamaged, "noise at %d", at)
			caught++
		}
	}
	require.Greater(t, caught, 10)
}

func TestRestoreTakesOnlyAWholeBackup(t *testing.T) {
	db, dir := openFilled(t)
	var backup bytes.Buffer
	require.NoError(t, db.Backup(&backup))

	target := t.TempDir()
	flipped := bytes.Clone(backup.Bytes())
	flipped[len(flipped)/2] ^= 1
	for _, bad := range [][]byte{nil, backup.Bytes()[:backup.Len()-1], flipped} {
		require.ErrorIs(t, Restore(target, bytes.NewReader(bad), nil), errBadBackup)
		require.False(t, Exists(target))
	}
	require.ErrorIs(t, Restore(dir, bytes.NewReader(backup.Bytes()), nil), errInUse)
	require.NoError(t, Restore(target, &backup, nil))
	require.NoError(t, readWhole(target))
}

func TestCompactionDropsDeletedData(t *testing.T) {
	db, dir := openFilled(t)
	secret := strings.Repeat("forget me ", 1000)
	require.NoError(t, db.Update(func(tx *Tx) error { words.Put(tx, []byte("secret"), secret); return nil }))
	require.NoError(t, db.Update(func(tx *Tx) error { words.Delete(tx, []byte("secret")); return nil }))
	_, err := db.CompactAndClose()
	require.NoError(t, err)
	file, err := os.ReadFile(filepath.Join(dir, fileName))
	require.NoError(t, err)
	require.False(t, bytes.Contains(file, []byte("forget me")))
	require.NoError(t, readWhole(dir))
}
