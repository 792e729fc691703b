//go:build linux

// Package faults drives real binaries through crashes, outages and full disks, while a checker keeps
// the history of what they have acknowledged.
package faults

import (
	"flag"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sys/unix"

	"swapd/test/rig"
)

var (
	seed  = flag.Uint64("seed", 1, "chooses the faults and the workload")
	kills = flag.Int("kills", 6, "how many times to kill -9 a node, at least")
)

const (
	watchlist  = "/watchlists/v1/all"
	maxLag     = 1500 * time.Millisecond
	partitions = 3
	// killsPerRound is how many kills go with one of each of the other faults.
	killsPerRound = 25
)

func TestMain(m *testing.M) { rig.Main(m) }

type run struct {
	history
	t      *testing.T
	random *rand.Rand

	kafka                     *rig.Kafka
	proxy                     *rig.Proxy
	producer                  *kgo.Client
	topic, eventsTopic, token string
	nodes                     []*rig.Server
	sink                      *rig.Sink

	// killed counts the kills of nodes, and brokerFaults the faults of one of three brokers.
	killed, brokerFaults int
	abandoned            atomic.Bool
}

func newRun(t *testing.T, nodes int, flags ...string) *run {
	r := &run{t: t, random: rand.New(rand.NewPCG(*seed, 999)), sink: rig.NewSink(t)}
	r.kafka, r.proxy = rig.NewProxiedKafka(t)
	majority := []string{"min.insync.replicas", strconv.Itoa(len(r.kafka.Brokers())/2 + 1)}
	r.topic, r.eventsTopic = r.kafka.Topic(partitions, majority...), r.kafka.Topic(partitions, majority...)
	r.producer = r.kafka.Producer()
	flags = slices.Concat(rig.LocalSinks, []string{"--brokers", r.proxy.Address, "--topic", r.topic, "--events-topic", r.eventsTopic, "--max-lag", maxLag.String()}, flags)
	if nodes > 1 {
		flags = append(flags, "--cluster", rig.Name())
	}
	for range nodes {
		node := rig.New(t, flags...)
		node.Env = []string{"SWAPD_CLUSTER_KEY=a cluster key of at least 32 characters"}
		node.Crash()
		r.nodes = append(r.nodes, node)
	}
	r.token = r.nodes[0].CLI("token", "--client", "app", "--ttl", "24h")
	r.nodes[0].App.Do("PUT", watchlist, `{"sink":"`+r.sink.URL+`","kinds":["device"]}`).Want(201)
	return r
}

// linger lets a fault last for between half of most and most.
func (r *run) linger(most time.Duration) {
	time.Sleep(most/2 + time.Duration(r.random.Int64N(int64(most/2))))
}

func (r *run) victim() *rig.Server { return r.nodes[r.random.IntN(len(r.nodes))] }

func (r *run) kill() {
	node := r.victim()
	node.Kill()
	r.killed++
	if r.random.IntN(3) == 0 { // Again, while it recovers.
		node.Launch()
		time.Sleep(time.Duration(r.random.IntN(60)) * time.Millisecond)
		require.False(r.t, node.Exited(), "it did not survive its last kill")
		node.Kill()
		r.killed++
	}
	node.Start()
}

// pause outlasts the node's place in the group, so it wakes believing in a share that it has lost.
func (r *run) pause() {
	node := r.victim()
	node.Signal(syscall.SIGSTOP)
	time.Sleep(2*maxLag + time.Duration(len(r.nodes)-1)*2500*time.Millisecond)
	node.Signal(syscall.SIGCONT)
}

func (r *run) cut()           { r.proxy.Cut(); r.linger(4 * maxLag); r.proxy.Mend() }
func (r *run) stall()         { r.proxy.Stall(); r.linger(4 * maxLag); r.proxy.Mend(); r.awaitReady() }
func (r *run) restartBroker() { r.kafka.Stop(); r.linger(maxLag); r.kafka.Start() }

// faultsOfKafka returns the faults of a round that befall the brokers.
func (r *run) faultsOfKafka() []func() {
	if len(r.kafka.Brokers()) == 1 {
		return []func(){r.restartBroker}
	}
	return []func(){
		r.onBroker((*rig.Broker).Kill, (*rig.Broker).Start),
		r.onBroker((*rig.Broker).Stop, (*rig.Broker).Start),
		r.onBroker((*rig.Broker).Isolate, (*rig.Broker).Reconnect),
		r.onBroker((*rig.Broker).Pause, (*rig.Broker).Resume),
	}
}

// onBroker returns a fault that lasts until the controller has given a broker up, and that a node is killed in.
func (r *run) onBroker(begin, end func(*rig.Broker)) func() {
	return func() {
		r.kafka.AwaitInSync(r.topic)
		r.kafka.ElectPreferredLeaders()
		broker := r.kafka.Brokers()[r.random.IntN(3)]
		begin(broker)
		broker.AwaitFenced()
		r.linger(4 * maxLag)
		r.kill()
		r.linger(2 * maxLag)
		end(broker)
		r.brokerFaults++
	}
}

func (r *run) rollingRestart() {
	for _, node := range r.nodes {
		node.Stop()
		node.Start()
		node.AwaitReady()
	}
}

// fillDisk makes the kernel refuse the node's writes, by a limit on its file size.
func (r *run) fillDisk() {
	node := r.victim()
	node.AwaitReady()
	limit := func(size uint64) {
		require.NoError(r.t, unix.Prlimit(node.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
	}
	limit(8 << 10)
	node.App.Post(rig.SubscriptionAPI["sim"], rig.Subscription("sim", rig.Number(0), r.sink.URL+"/"+rig.Name(), "", "")).WantError(503, "UNAVAILABLE")
	rig.Await(r.t, "the node admits that it is stale", func() bool { return !node.Ready() })
	r.linger(maxLag)
	limit(unix.RLIM_INFINITY)
	node.AwaitReady()
}

func (r *run) awaitReady() {
	for _, node := range r.nodes {
		node.AwaitReady()
	}
}

// flap makes the sink fail for a third of every three seconds, and drop some connections besides.
func flap(_ http.ResponseWriter, request rig.Request) int {
	switch {
	case request.At.Unix()%3 == 0:
		return http.StatusServiceUnavailable
	case request.At.UnixMicro()%50 == 0:
		panic(http.ErrAbortHandler)
	}
	return http.StatusOK
}

// settle returns the violations that remain once the nodes have had time to catch up.
func (r *run) settle() (violations []string) {
	r.awaitReady()
	for deadline := time.Now().Add(rig.Timeout); ; time.Sleep(200 * time.Millisecond) {
		violations = append(r.check(r.nodes, r.sink.Events()), r.checkTopic(r.published())...)
		if len(violations) == len(r.wrongNo) || time.Now().After(deadline) {
			return violations
		}
	}
}

func (r *run) suffer() {
	r.sink.Answer(flap)
	stop := r.startWorkload()
	for r.killed < *kills {
		faults := slices.Repeat([]func(){r.kill}, min(killsPerRound, *kills-r.killed))
		if !testing.Short() {
			faults = append(faults, r.pause, r.cut, r.stall, r.rollingRestart, r.fillDisk)
			faults = append(faults, r.faultsOfKafka()...)
		}
		r.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
		for _, fault := range faults {
			r.linger(time.Duration(len(r.nodes)) * 500 * time.Millisecond)
			fault()
		}
	}
	stop()
	r.sink.Status(http.StatusOK)
	require.Empty(r.t, r.settle())
	r.nodes[0].AwaitStatus("pendingEvents", "0")
	require.Empty(r.t, r.check(r.nodes, r.sink.Events()), "nothing more comes")

	swaps, due := 0, 0
	for _, l := range r.lines {
		swaps, due = swaps+len(l.swaps), due+len(l.due())+len(l.swaps)
	}
	require.Positive(r.t, due)
	r.t.Logf("%d kills, %d faults of one broker; %d subscriptions, %d swaps, %d answers; all %d due events arrived, %d of them again",
		r.killed, r.brokerFaults, len(r.lines), swaps, r.answers, due, len(r.sink.Events())-due)
}

func TestKafkaOneNodeLosesNothing(t *testing.T) { newRun(t, 1).suffer() }

func TestKafkaThreeNodesLoseNothing(t *testing.T) {
	if os.Getenv("SWAPD_TEST_BROKERS") == "" {
		t.Skip("this needs a real broker: after quick kills, the embedded one can keep a dead member in the group, with its share")
	}
	newRun(t, 3).suffer()
}

func TestTheCheckerCatchesPlantedLosses(t *testing.T) {
	r := newRun(t, 1, "--max-lag", "0")
	node, backup := r.nodes[0], filepath.Join(t.TempDir(), "backup")
	node.CLI("backup", backup)
	caught := func(events []rig.JSON) string { return strings.Join(r.check(r.nodes, events), "\n") }

	// With its guard off, a node that is cut off from Kafka goes on saying no.
	stop := r.startWorkload()
	r.sink.Await(30)
	r.proxy.Cut()
	rig.Await(t, "a wrong no is caught", func() (seen bool) { r.change(func() { seen = len(r.wrongNo) > 0 }); return seen })
	r.proxy.Mend()
	stop()
	r.wrongNo = nil
	require.Empty(t, r.settle())

	events := r.sink.Events()
	require.Contains(t, caught(events[1:]), "wrong events")
	require.Contains(t, caught(append(events, rig.JSON(strings.Replace(string(events[0]), `"id":"`, `"id":"x`, 1)))), "wrong events")
	isWatched := func(e rig.JSON) bool { return e.Get("data.watchlist") != "" }
	require.Contains(t, caught(slices.DeleteFunc(slices.Clone(events), isWatched)), "wrong events from the watchlist")
	published := r.published()
	require.Contains(t, r.checkTopic(published[:len(published)/2])[0], "missing from the topic")
	require.Contains(t, r.checkTopic(append(published, rig.JSON(strings.Replace(string(published[0]), `"id":"`, `"id":"x`, 1))))[0], "two ids")
	slices.Reverse(events)
	require.Contains(t, caught(events), "wrong events")

	// Going back to the backup loses what came by HTTP.
	node.Kill()
	node.CLI("restore", backup, "--force")
	node.Crash()
	require.Contains(t, caught(r.sink.Events()), "lost attach")
	require.Contains(t, caught(r.sink.Events()), "lost subscription")
	require.Contains(t, caught(r.sink.Events()), "lost watched number")
}
