//go:build linux

package faults

import (
	"context"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"swapd/test/rig"
)

const (
	writers      = 6
	swapsPerLine = 8
	// Filler lines keep checkpoints going, so that kills land in that too.
	fillerLines = 20000
)

var impatient = &http.Client{Timeout: 8 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 16}}

// startWorkload keeps writing and asking until the returned function is called. That waits for each write
// that has begun to be acknowledged, so that the history has no unknowns.
func (r *run) startWorkload() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var work sync.WaitGroup
	var next atomic.Int32
	repeat := func(stream uint64, pause time.Duration, step func(*rand.Rand)) {
		work.Go(func() {
			for random := rand.New(rand.NewPCG(*seed, stream)); ctx.Err() == nil; time.Sleep(pause) {
				step(random)
			}
		})
	}
	for i := range uint64(writers) {
		repeat(i, 0, func(random *rand.Rand) { r.liveALife(ctx, random, int(next.Add(1))) })
	}
	for i, node := range r.nodes {
		repeat(100+uint64(i), 10*time.Millisecond, func(random *rand.Rand) { r.ask(random, node) })
	}
	repeat(200, 50*time.Millisecond, func(random *rand.Rand) {
		records := make([]*kgo.Record, 200)
		for i := range records {
			record := rig.Attach("+336"+rig.Number(random.IntN(fillerLines))[5:], 1, 1, time.Now())
			records[i] = &kgo.Record{Topic: r.topic, Partition: int32(i % partitions), Value: []byte(record)}
		}
		// To cancel these would fail the other writers' records in the same partitions too.
		waiting, cancel := context.WithTimeout(context.Background(), rig.Timeout)
		defer cancel()
		r.producer.ProduceSync(waiting, records...)
	})
	stop = sync.OnceFunc(func() { cancel(); work.Wait() })
	r.t.Cleanup(func() { r.abandoned.Store(true); stop() })
	return stop
}

// insist sends a request to one node after another, until one gives a status that settles it.
func (r *run) insist(random *rand.Rand, method, path, body string, settles ...int) rig.Response {
	for deadline := time.Now().Add(3 * rig.Timeout); !r.abandoned.Load(); time.Sleep(50 * time.Millisecond) {
		response, err := rig.Caller{URL: r.nodes[random.IntN(len(r.nodes))].URL, Token: r.token, Client: impatient}.Try(method, path, body)
		if slices.Contains(settles, response.Status) && err == nil {
			return response
		}
		if err == nil && response.Status != 503 || time.Now().After(deadline) {
			r.t.Errorf("%s %s: %d %s %v", method, path, response.Status, response.Body, err)
			break
		}
	}
	return rig.Response{}
}

// produce sends a record until Kafka acknowledges it. The client gives up at once on a broker that hangs up in its handshake,
// as one that is stopping may.
func (r *run) produce(partition int32, record string) {
	waiting, cancel := context.WithTimeout(context.Background(), rig.Timeout)
	defer cancel()
	for {
		err := r.producer.ProduceSync(waiting, &kgo.Record{Topic: r.topic, Partition: partition, Value: []byte(record)}).FirstErr()
		if err == nil {
			return
		} else if waiting.Err() != nil {
			r.t.Errorf("produce: %v", err)
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// liveALife subscribes to a new line, puts it on the watchlist, and swaps it a few times. A line keeps to one way in, so that its feed is in order.
func (r *run) liveALife(ctx context.Context, random *rand.Rand, n int) {
	l := &line{number: rig.Number(n), maxEvents: []int{0, 0, 3}[random.IntN(3)]}
	publish := func(record string) {
		if n%3 == 0 {
			r.insist(random, "POST", "/ingest/v1/attaches", record, 200)
		} else {
			r.produce(int32(n%partitions), record)
		}
	}
	publish(rig.Attach(l.number, 1, 1, rig.Ago(1000*time.Hour)))

	api, config := rig.SubscriptionAPI["device"], ""
	if l.maxEvents > 0 {
		config = `,"subscriptionMaxEvents":3`
	}
	l.subscription = r.insist(random, "POST", api, rig.Subscription("device", l.number, r.sink.URL, config, ""), 201, 409).Body.Get("id")
	if l.subscription == "" { // An earlier try had landed after all.
		l.subscription = r.insist(random, "GET", api+"?phoneNumber="+l.number, "", 200).Body.Get("0.id")
	}
	r.insist(random, "POST", watchlist+"/numbers", `{"add":["`+l.number+`"]}`, 200)
	r.change(func() { r.lines = append(r.lines, l) })

	for phone := 2; phone < 2+swapsPerLine && ctx.Err() == nil; phone++ {
		time.Sleep(time.Duration(2+random.IntN(200)) * time.Millisecond)
		at := time.Now()
		publish(rig.Attach(l.number, phone, 1, at))
		r.change(func() {
			if l.swaps = append(l.swaps, at); l.published.IsZero() {
				l.published = time.Now()
			}
		})
	}
}

// ask checks one of the lines that swapped lately, which are those that a stale node would deny.
func (r *run) ask(random *rand.Rand, node *rig.Server) {
	var l *line
	r.change(func() {
		if len(r.lines) > 0 {
			l = r.lines[len(r.lines)-1-random.IntN(min(len(r.lines), 60))]
		}
	})
	if l == nil {
		return
	}
	asked := time.Now()
	if response, err := (rig.Caller{URL: node.URL, Token: r.token, Client: impatient}).Try("POST", "/device-swap/v1/check", rig.About(l.number)); err == nil {
		r.answered(l, asked, response)
	}
}
