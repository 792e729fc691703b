package store

import (
	"fmt"
	"iter"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Table is a Bucket whose values are of one type. They are stored as JSON, unless the type has a Pack
// method (see Fields). That form is a part of the file format.
type Table[V any] Bucket

// Outside text, such as a peer's error message, must not be able to fail a transaction.
var lenientText = jsontext.AllowInvalidUTF8(true)

// Get returns the value of key.
func (t Table[V]) Get(tx *Tx, key []byte) (value V, ok bool) {
	if data, ok := Bucket(t).Get(tx, key); ok {
		return t.decode(tx, data)
	}
	return value, false
}

// Read is Get in a transaction of its own.
func (t Table[V]) Read(db *DB, key []byte) (value V, ok bool, err error) {
	err = db.View(func(tx *Tx) error {
		value, ok = t.Get(tx, key)
		return nil
	})
	return value, ok, err
}

// Put sets the value of key.
func (t Table[V]) Put(tx *Tx, key []byte, value V) {
	if fields, ok := any(&value).(packed); ok {
		tx.scratch = appendPacked(tx.scratch[:0], fields)
		Bucket(t).Put(tx, key, tx.scratch)
		return
	}
	data, err := json.Marshal(&value, lenientText)
	tx.fail(err)
	Bucket(t).Put(tx, key, data)
}

// Delete removes key if it is there.
func (t Table[V]) Delete(tx *Tx, key []byte) { Bucket(t).Delete(tx, key) }

// First returns the value with the lowest key that starts with prefix.
func (t Table[V]) First(tx *Tx, prefix []byte) (value V, ok bool) {
	if key, data := Bucket(t).First(tx, prefix); key != nil {
		return t.decode(tx, data)
	}
	return value, false
}

// Prefixed yields the entries whose keys start with prefix. Do not change the table while ranging.
func (t Table[V]) Prefixed(tx *Tx, prefix []byte) iter.Seq2[[]byte, V] {
	return t.Within(tx, prefix, prefix)
}

// Within yields the entries from key start on, for as long as their keys start with prefix.
func (t Table[V]) Within(tx *Tx, prefix, start []byte) iter.Seq2[[]byte, V] {
	return func(yield func([]byte, V) bool) {
		for key, data := range Bucket(t).Within(tx, prefix, start) {
			if value, ok := t.decode(tx, data); !ok || !yield(key, value) {
				return
			}
		}
	}
}

// Backward yields the entries from the last to the first.
func (t Table[V]) Backward(tx *Tx) iter.Seq2[[]byte, V] {
	return func(yield func([]byte, V) bool) {
		for key, data := range Bucket(t).Backward(tx) {
			if value, ok := t.decode(tx, data); !ok || !yield(key, value) {
				return
			}
		}
	}
}

func (t Table[V]) decode(tx *Tx, data []byte) (value V, ok bool) {
	var err error
	if fields, ok := any(&value).(packed); ok {
		err = unpack(data, fields)
	} else {
		err = json.Unmarshal(data, &value, lenientText)
	}
	if err != nil {
		tx.fail(fmt.Errorf("%w (bucket %s: %w)", ErrDamaged, string(t), err))
	}
	return value, err == nil
}
