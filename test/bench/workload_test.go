//go:build linux

package bench

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	partitions = 4
	ranges     = 2000
	// The backlogs are dated over this long in all, and a late record is up to maxLate old.
	span    = 20 * 24 * time.Hour
	maxLate = 6 * time.Hour
)

// network makes up records, and knows the truth about its lines.
type network struct {
	random *rand.Rand
	lines  []lineState
	seen   int
	// clock dates the records of backlogs, a tick apart. Both are in milliseconds.
	clock, tick int64
}

type lineState struct {
	phone int32
	// changed is when it got this phone, and changedBefore the one before, in Unix milliseconds.
	changed, changedBefore int64
	// published is when its latest record was.
	published int64
}

// newNetwork returns a network whose backlogs may hold so many records in all.
func newNetwork(lines, records int) *network {
	return &network{
		random: rand.New(rand.NewPCG(1, 1)), lines: make([]lineState, lines),
		clock: time.Now().Add(-span - 2*time.Hour).UnixMilli(), tick: span.Milliseconds() / int64(records),
	}
}

// number spreads the lines over ranges that lie far apart.
func number(line int) int64 {
	return 34_600_000_000 + int64(line%ranges)*7919%100_003*3_000_000 + int64(line/ranges)
}

func e164(line int) string { return "+" + strconv.FormatInt(number(line), 10) }

func encode(line int, phone int32, at int64) (key, value []byte) {
	value = append(make([]byte, 0, 112), `{"msisdn":"+`...)
	value = strconv.AppendInt(value, number(line), 10)
	key = value[11:len(value):len(value)]
	scattered := int64(uint64(line+1) * 0x9e3779b97f4a7c15 >> 25)
	value = strconv.AppendInt(append(value, `","imei":"`...), (35e12+(scattered+int64(phone)*1_000_003)%1e12)*10, 10)
	value = strconv.AppendInt(append(value, `","imsi":"`...), 21407e10+scattered%1e10, 10)
	value = time.UnixMilli(at).UTC().AppendFormat(append(value, `","time":"`...), "2006-01-02T15:04:05.000Z")
	return key, append(value, `"}`...)
}

// next returns the record that is published at a time. Every line comes once, in a scattered order, and
// after that they are drawn at random. With eventful, 0.1% of records are swaps and 1% are late.
func (n *network) next(at int64, eventful bool) (key, value []byte) {
	line := n.random.IntN(len(n.lines))
	if n.seen < len(n.lines) {
		line = n.seen * 2654435761 % len(n.lines)
		n.seen++
	}
	s := &n.lines[line]
	tied := s.published == at // A swap in the millisecond of another record might sort before it.
	s.published = at
	switch roll := n.random.IntN(1000); {
	case s.changed == 0:
		s.changed = at
	case roll == 0 && eventful && !tied:
		return n.swap(line, at)
	case roll <= 10 && eventful:
		late := max(at-n.random.Int64N(maxLate.Milliseconds()), s.changedBefore)
		if late < s.changed && s.phone > 0 {
			return encode(line, s.phone-1, late)
		}
		at, s.changed = late, min(s.changed, late)
	}
	return encode(line, s.phone, at)
}

func (n *network) swap(line int, at int64) (key, value []byte) {
	s := &n.lines[line]
	s.phone, s.changed, s.changedBefore = s.phone+1, at, s.changed
	return encode(line, s.phone, at)
}

func (b *bench) newProducer(linger time.Duration) *kgo.Client {
	return b.kafka.Producer(kgo.RecordPartitioner(kgo.StickyKeyPartitioner(nil)), kgo.ProducerBatchCompression(kgo.Lz4Compression()),
		kgo.ProducerLinger(linger), kgo.ProducerBatchMaxBytes(256<<10), kgo.MaxBufferedRecords(100_000))
}

// publish sends count records that next makes, and waits for them to be acknowledged.
func (b *bench) publish(topic string, count int, next func(i int) (key, value []byte)) {
	producer := b.newProducer(50 * time.Millisecond)
	defer producer.Close()
	var failures atomic.Int64
	done := func(_ *kgo.Record, err error) {
		if err != nil {
			failures.Add(1)
		}
	}
	for i := range count {
		key, value := next(i)
		producer.Produce(context.Background(), &kgo.Record{Topic: topic, Key: key, Value: value}, done)
	}
	require.NoError(b.t, producer.Flush(context.Background()))
	require.Zero(b.t, failures.Load())
}

func (b *bench) publishBacklog(topic string, n *network, count int, eventful bool) {
	b.publish(topic, count, func(int) ([]byte, []byte) {
		n.clock += n.tick
		return n.next(n.clock, eventful)
	})
}

// paced calls step every interval for a while, making up for any that it is late for.
func paced(interval, lasts time.Duration, step func(due time.Time)) {
	start := time.Now()
	for due := start; due.Sub(start) < lasts; due = due.Add(interval) {
		time.Sleep(time.Until(due))
		step(due)
	}
}

// feedLive publishes perSecond records for a while. each is called every 10 ms, and may add some.
func (b *bench) feedLive(perSecond int, lasts time.Duration, each func(*kgo.Client)) {
	producer := b.newProducer(5 * time.Millisecond)
	defer producer.Close()
	paced(10*time.Millisecond, lasts, func(time.Time) {
		each(producer)
		for range perSecond / 100 {
			key, value := b.network.next(time.Now().UnixMilli(), true)
			producer.Produce(context.Background(), &kgo.Record{Topic: b.topic, Key: key, Value: value}, nil)
		}
	})
	require.NoError(b.t, producer.Flush(context.Background()))
}
