//go:build linux

package bench

import (
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	liveTime = 20 * time.Second
	// liveStep is the time between a live feed's produce requests.
	liveStep  = 10 * time.Millisecond
	liveSteps = int(liveTime / liveStep)
	// livePreparation is more than it takes to build them.
	livePreparation = 8 * time.Second
)

// liveFeed is built in advance, since the probes of a real network do not run on swapd's cores.
type liveFeed struct {
	*producer
	start    time.Time
	requests []*kmsg.ProduceRequest
}

// prepareLive returns when the feed is due to start. more, which may be nil, makes one more record for each step.
func (b *bench) prepareLive(perSecond int, more func(step int, at int64) record) liveFeed {
	f := liveFeed{producer: b.newProducer(b.topic, b.network), start: time.Now().Add(livePreparation)}
	for step := range liveSteps {
		at := f.due(step)
		for range perSecond / int(time.Second/liveStep) {
			f.add(b.network.next(at.UnixMilli()-1, true))
		}
		if more != nil {
			f.add(more(step, at.UnixMilli()))
		}
		f.requests = append(f.requests, f.request(f.take(), at))
	}
	require.Positive(b.t, time.Until(f.start), "building the live feed took too long")
	time.Sleep(time.Until(f.start))
	return f
}

func (f liveFeed) due(step int) time.Time { return f.start.Add(time.Duration(step) * liveStep) }

// run sends the feed, and returns when each step was acknowledged.
func (f liveFeed) run() (acknowledged []time.Time) {
	defer f.client.Close()
	for step, request := range f.requests {
		time.Sleep(time.Until(f.due(step)))
		require.NoError(f.b.t, f.send(request))
		acknowledged = append(acknowledged, time.Now())
	}
	require.Less(f.b.t, time.Since(f.start), liveTime+time.Second, "the broker did not keep up with the live feed")
	return acknowledged
}
