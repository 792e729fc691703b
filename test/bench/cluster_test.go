//go:build linux

package bench

import (
	"net/http/httptest"
	"time"

	"swapd/test/rig"
)

// clusterOfOne takes turns between a single node and a cluster of one, and keeps the median of each.
func (b *bench) clusterOfOne() {
	const rounds, perRound = 5, subscribed / 10
	var creating, delivering [2][]float64
	sink := &countingSink{}
	server := httptest.NewServer(sink)
	defer server.Close()

	var nodes [2]*bench
	for i, flags := range [][]string{nil, {"--cluster", rig.Name()}} {
		nodes[i] = b.prepare(feed{partitions: 24, backlog: subscribed, network: newNetwork(subscribed, subscribed)}, flags...)
		defer nodes[i].finish()
		if flags != nil {
			nodes[i].server.Env = []string{"SWAPD_CLUSTER_KEY=the key of the benchmark's cluster of one"}
		}
		nodes[i].ingestFirstBacklog()
		nodes[i].showAllPhones()
	}
	nodes[1].server.AwaitStatus("shares", "64")
	for round := range rounds {
		for i, node := range nodes {
			first := round * perRound
			took := timed(func() { node.subscribe(first, perRound, server.URL) })
			creating[i] = append(creating[i], perRound/took.Seconds())
			delivering[i] = append(delivering[i], node.deliveryRate(sink, perRound, func() {
				node.publish(node.topic, perRound, func(n int) record { return node.network.swap(first+n, time.Now().UnixMilli()) })
			}))
		}
	}
	row := func(measure string, rates [2][]float64) {
		single, cluster := median(rates[0]), median(rates[1])
		b.row(measure, perSecond(cluster), "a single node "+perSecond(single), percent(cluster, single))
	}
	row("Subscriptions created in a cluster of one", creating)
	row("Events delivered in a cluster of one", delivering)
}
