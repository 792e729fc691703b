package store

import (
	"encoding/binary"
)

// Count adds delta to the counter at key and returns the sum. A delta of 0 only reads. Counters are
// written once, at the end of the transaction, so keep them in a bucket of their own.
func (b Bucket) Count(tx *Tx, key []byte, delta int64) int64 {
	if sum := tx.counters[bucketKey{b, string(key)}]; sum != nil {
		*sum += delta
		return *sum
	}
	sum := delta
	if value, ok := b.Get(tx, key); ok {
		sum += int64(binary.BigEndian.Uint64(value))
	}
	if delta != 0 {
		if tx.counters == nil {
			tx.counters = map[bucketKey]*int64{}
		}
		tx.counters[bucketKey{b, string(key)}] = new(sum)
	}
	return sum
}

func (tx *Tx) saveCounters() {
	for name, sum := range tx.counters {
		if *sum == 0 {
			name.bucket.Delete(tx, []byte(name.key))
		} else {
			name.bucket.Put(tx, []byte(name.key), Uint(uint64(*sum)))
		}
	}
}
