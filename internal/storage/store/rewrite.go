package store

import (
	"bytes"
	"context"
)

// rewriteBatch is how many values one transaction of a rewrite looks at, so that other writes get their turn.
const rewriteBatch = 2000

// Rewrite passes each value to change, and stores those for which it reports true. It takes many transactions.
func (t Table[V]) Rewrite(ctx context.Context, db *DB, change func(*V) bool) error {
	return Bucket(t).eachKey(ctx, db, func(tx *Tx, key []byte) {
		if value, ok := t.Get(tx, key); ok && change(&value) {
			t.Put(tx, key, value)
		}
	})
}

// Rewrite is Table.Rewrite for bytes. change must replace a value, and not write into it.
func (b Bucket) Rewrite(ctx context.Context, db *DB, change func(key []byte, value *[]byte) bool) error {
	return b.eachKey(ctx, db, func(tx *Tx, key []byte) {
		if value, ok := b.Get(tx, key); ok && change(key, &value) {
			b.Put(tx, key, value)
		}
	})
}

func (b Bucket) eachKey(ctx context.Context, db *DB, visit func(tx *Tx, key []byte)) error {
	for from := []byte{}; from != nil; {
		err := db.Update(func(tx *Tx) error {
			var keys [][]byte
			start := from
			from = nil
			for key := range b.From(tx, start) {
				if len(keys) == rewriteBatch {
					from = bytes.Clone(key)
					break
				}
				keys = append(keys, bytes.Clone(key))
			}
			for _, key := range keys {
				visit(tx, key)
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}
