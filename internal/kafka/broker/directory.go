package broker

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"swapd/internal/worker"
)

// metadataTimeout is how long one broker has to answer a metadata request.
const metadataTimeout = 5 * time.Second

// directory knows the brokers, and who leads each partition. It asks many brokers, because one that is cut off from
// the controller goes on answering with what it last knew. A broker that hangs holds up nothing, as long as enough
// others answer.
type directory struct {
	seeds []string
	ask   func(ctx context.Context, address string) (*kmsg.MetadataResponse, error)

	mu sync.Mutex
	// answers has each address's latest answer or failure, and view what they all add up to.
	answers map[string]answer
	view    *view
	// asking has the addresses with a request under way.
	asking map[string]bool

	answered worker.Condition
	requests sync.WaitGroup
	lifetime context.Context //nolint:containedctx // A request outlives the call that made it, and must end with close.
	stop     context.CancelFunc
}

// answer is what one address said, when it was asked at a time.
type answer struct {
	address  string
	asked    time.Time
	response *kmsg.MetadataResponse // Nil if err is set.
	err      error
}

func newDirectory(seeds []string, ask func(context.Context, string) (*kmsg.MetadataResponse, error)) *directory {
	d := &directory{seeds: seeds, ask: ask, answers: map[string]answer{}, view: &view{}, asking: map[string]bool{}}
	d.lifetime, d.stop = context.WithCancel(context.Background())
	return d
}

func (d *directory) close() {
	d.mu.Lock()
	d.stop()
	d.mu.Unlock()
	d.requests.Wait()
}

// current returns the latest view, without asking anyone.
func (d *directory) current() *view {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.view
}

// refresh asks the brokers anew. It returns once enough have answered to confirm the leaders of the topics, or else
// when all have answered or failed.
func (d *directory) refresh(ctx context.Context, topics []string) (latest *view, since time.Time, err error) {
	since = time.Now()
	waitErr := d.answered.Until(ctx, func() bool {
		d.mu.Lock()
		defer d.mu.Unlock()
		latest = d.view
		waiting := d.askAll(since)
		err = d.failure(since)
		return !waiting || err == nil && latest.confirms(topics, since)
	})
	if waitErr != nil {
		err = fmt.Errorf("the brokers did not answer: %w", waitErr)
	}
	return latest, since, err
}

// targets returns the addresses to ask. The seeds stay among them, in case all known brokers have been replaced.
func (d *directory) targets() []string {
	targets := slices.Clone(d.seeds)
	for _, id := range d.view.witnesses {
		if address := d.view.addresses[id]; !slices.Contains(targets, address) {
			targets = append(targets, address)
		}
	}
	return targets
}

// askAll asks each address that has not been asked since a time, and reports whether any answer is still to come.
// The caller holds mu.
func (d *directory) askAll(since time.Time) (waiting bool) {
	if d.lifetime.Err() != nil {
		return false
	}
	for _, address := range d.targets() {
		if !d.answers[address].asked.Before(since) {
			continue
		}
		waiting = true
		if !d.asking[address] {
			d.asking[address] = true
			d.requests.Go(func() { d.askOne(address) })
		}
	}
	return waiting
}

func (d *directory) askOne(address string) {
	ctx, cancel := context.WithTimeout(d.lifetime, metadataTimeout)
	defer cancel()
	a := answer{address: address, asked: time.Now()}
	a.response, a.err = d.ask(ctx, address)

	defer d.answered.Broadcast()
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.asking, address)
	d.answers[address] = a
	targets := d.targets()
	maps.DeleteFunc(d.answers, func(address string, _ answer) bool { return !slices.Contains(targets, address) })
	d.view = d.view.updated(slices.Collect(maps.Values(d.answers)))
}

// failure returns nil if any address has answered since a time, and otherwise the first one's error. The caller holds
// mu.
func (d *directory) failure(since time.Time) (err error) {
	err = errNoAnswer
	for _, address := range slices.Backward(d.targets()) {
		switch a := d.answers[address]; {
		case a.err != nil:
			err = a.err
		case !a.asked.Before(since):
			return nil
		}
	}
	return err
}
