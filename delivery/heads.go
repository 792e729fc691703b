package delivery

import (
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"maps"
	"time"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/worker"
	"swapd/internal/worker/shard"
)

const (
	// heads indexes the first entry of each stream by queue name, due time and number. The value is the line's shard, and
	// then the entry's target if it is still within its first attempts.
	heads = store.Bucket("outbox-heads")

	// readAhead is how many heads of each kind a queue reads from disk at a time.
	readAhead = 512
	// maxFirsts bounds the new heads that a queue keeps in memory as they come. It finds the others on disk.
	maxFirsts = 4096
	// firstAttempts is how many of a message's attempts go ahead of retries. It is more than one, so that a single
	// failure does not put a message behind all those that keep failing.
	firstAttempts = 2
)

// head identifies the first entry of a stream, and says when it is due.
type head struct {
	seq     uint64
	due     ident.Millis
	shard   uint8
	isFirst bool
	target  target
}

// target is a hash of a sink's exact URL and headers. A queue's messages may have many.
type target uint32

func (s *Sink) target() target { return target(crc32.ChecksumIEEE([]byte(s.URL + s.SecretsID))) }

func (h head) before(other head) bool {
	return cmp.Or(cmp.Compare(h.due, other.due), cmp.Compare(h.seq, other.seq)) < 0
}

func headKey(queueName string, due ident.Millis, seq uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(store.Name(queueName), uint64(due)), seq)
}

func parseHead(key, value []byte) head {
	h := head{due: ident.Millis(binary.BigEndian.Uint64(key[len(key)-16:])), seq: seqIn(key), shard: value[0], isFirst: len(value) > 1}
	if h.isFirst {
		h.target = target(binary.BigEndian.Uint32(value[1:]))
	}
	return h
}

// makeHead makes an entry the head of its stream, and tells its queue after the commit.
func (o *Outbox) makeHead(tx *store.Tx, seq uint64, e *entry) {
	queueName := e.queueName()
	key, value := headKey(queueName, e.Due, seq), []byte{shard.Of(e.Line)}
	if e.Attempts < firstAttempts {
		value = binary.BigEndian.AppendUint32(value, uint32(e.Sink.target()))
	}
	heads.Put(tx, key, value)
	h := parseHead(key, value)
	tx.OnCommit(func() { o.notifyQueue(queueName, h) })
}

// takeNew takes note of a head that has just been stored. The caller holds mu.
func (q *endpointQueue) takeNew(h head) {
	if !h.isFirst || !q.outbox.config.Shards.Has(h.shard) || q.busy[h.seq] {
		return
	}
	now := ident.Now()
	if h.due <= now {
		q.newest = h
	}
	overtakes := q.scanDue <= now && !h.before(q.scanned)
	if h.due > now || overtakes || len(q.firsts) >= maxFirsts {
		q.scanDue = min(q.scanDue, h.due)
		return
	}
	q.busy[h.seq] = true
	q.firsts = append(q.firsts, h)
}

// headReader is one look at a queue's heads on disk.
type headReader struct {
	queue *endpointQueue
	now   ident.Millis
	busy  map[uint64]bool

	firsts, retries []head
	scanned         head
	scanDue         ident.Millis
}

// readHeads reads the heads that are due, and returns 0. If none is due, it returns how long to wait for one, which is
// worker.Never if the queue is empty.
func (q *endpointQueue) readHeads() (wait time.Duration) {
	o := q.outbox
	o.mu.Lock()
	r := headReader{queue: q, now: ident.Now(), busy: maps.Clone(q.busy), scanned: q.scanned, scanDue: noScanDue}
	from, needsRetries := q.scanned, len(q.retries) == 0
	q.notified, q.scanDue = false, noScanDue
	o.mu.Unlock()

	var health queueHealth
	err := o.db.View(func(tx *store.Tx) error {
		health, _ = queueHealths.Get(tx, healthKey(q.client, q.name))
		r.scanForFirsts(tx)
		if needsRetries {
			r.readRetries(tx)
		}
		return nil
	})
	if err != nil {
		o.config.Log.Error("the outbox cannot be read", "error", err)
		return time.Minute
	}

	o.mu.Lock()
	defer o.mu.Unlock()
	if q.scanned == from { // Otherwise the search was told to start again meanwhile.
		q.scanned = r.scanned
	}
	if from == (head{}) {
		q.heldUntil = max(q.heldUntil, health.HeldUntil)
	}
	q.scanDue = min(q.scanDue, r.scanDue)
	q.retries = append(q.retries, r.retries...)
	for _, h := range r.firsts {
		if !q.busy[h.seq] {
			q.busy[h.seq] = true
			q.firsts = append(q.firsts, h)
		}
	}
	switch {
	case len(q.firsts)+len(q.retries) > 0 || q.scanDue <= r.now:
		return 0
	case q.scanDue == noScanDue:
		return worker.Never
	}
	return q.scanDue.Sub(r.now)
}

func (r *headReader) isFree(h head) bool {
	return !r.busy[h.seq] && r.queue.outbox.config.Shards.Has(h.shard)
}

// scanForFirsts goes on from where the last scan stopped, so it passes each head once however many are being retried.
func (r *headReader) scanForFirsts(tx *store.Tx) {
	name := r.queue.name
	for key, value := range heads.Within(tx, store.Name(name), headKey(name, r.scanned.due, r.scanned.seq+1)) {
		h := parseHead(key, value)
		if h.due > r.now || len(r.firsts) == readAhead {
			r.scanDue = h.due
			return
		}
		r.scanned = h
		if h.isFirst && r.isFree(h) {
			r.firsts = append(r.firsts, h)
		}
	}
}

// readRetries reads the heads that the scan has passed, and has not taken.
func (r *headReader) readRetries(tx *store.Tx) {
	for _, h := range r.firsts {
		r.busy[h.seq] = true
	}
	for key, value := range heads.Prefixed(tx, store.Name(r.queue.name)) {
		h := parseHead(key, value)
		if r.scanned.before(h) || len(r.retries) == readAhead {
			break
		}
		if r.isFree(h) {
			r.retries = append(r.retries, h)
		}
	}
}
