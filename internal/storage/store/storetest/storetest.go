// Package storetest opens data files for tests.
package storetest

import (
	"reflect"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/storage/store"
)

// Open opens the data file in dir. When the test ends it is closed, and must pass the checks of a fresh start.
func Open(t testing.TB, dir string) *store.DB {
	t.Helper()
	db, err := store.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Error(err)
		}
		again, err := store.Open(dir)
		if err == nil {
			err = again.Close()
		}
		if err != nil {
			t.Errorf("the file does not open again: %v", err)
		}
	})
	return db
}

// RequireKeepsEveryField fails if a value with all of its fields set comes out of the table changed, as it
// does when a field is missing from a Pack method.
func RequireKeepsEveryField[V any](t testing.TB, table store.Table[V]) {
	t.Helper()
	var want V
	fill(reflect.ValueOf(&want).Elem(), new(uint8))
	db, key := Open(t, t.TempDir()), []byte("key")
	require.NoError(t, db.Update(func(tx *store.Tx) error {
		table.Put(tx, key, want)
		return nil
	}))
	got, _, err := table.Read(db, key)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

// fill gives each field a value of its own.
func fill(v reflect.Value, last *uint8) {
	*last++
	switch v.Kind() {
	case reflect.Struct:
		for _, field := range v.Fields() {
			fill(field, last)
		}
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fallthrough
	case reflect.Array:
		for i := range v.Len() {
			fill(v.Index(i), last)
		}
	case reflect.String:
		v.SetString(strconv.Itoa(int(*last)))
	case reflect.Bool:
		v.SetBool(true)
	default:
		v.Set(reflect.ValueOf(*last).Convert(v.Type()))
	}
}
