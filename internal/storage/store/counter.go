package store

import (
	"encoding/binary"
)

// Count adds delta to the counter at key and returns the sum. A delta of 0 only reads. Counters are
// written once, at the end of the transaction, so keep them in a bucket of their own.
func (b Bucket) Count(tx *Tx, key []byte, delta int64) int64 {
	name := bucketKey{b, string(key)}
	sum, known := tx.counters[name]
	if !known {
		if value, ok := b.Get(tx, key); ok {
			sum = int64(binary.BigEndian.Uint64(value))
		}
	}
	if delta != 0 {
		if tx.counters == nil {
			tx.counters = map[bucketKey]int64{}
		}
		tx.counters[name] = sum + delta
	}
	return sum + delta
}

func (tx *Tx) saveCounters() {
	for name, sum := range tx.counters {
		if sum == 0 {
			name.bucket.Delete(tx, []byte(name.key))
		} else {
			name.bucket.Put(tx, []byte(name.key), Uint(uint64(sum)))
		}
	}
}
