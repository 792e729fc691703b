package e2e

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func TestKafkaTheEventsTopicHasEverySwapWithAPseudonymOfItsPhone(t *testing.T) {
	t.Parallel()
	kafka, events := rig.NewKafka(t), rig.Name()
	topic := kafka.Topic(1)
	s := rig.Start(t, kafka.Flags(topic, "--events-topic", events)...)
	kafka.Produce(topic, 0, settled, rig.Attach(line, 1, 1, rig.Ago(time.Hour)), rig.Attach(line, 7, 1, rig.Ago(time.Minute)))
	s.AwaitStatus("accepted", "3")
	s.AwaitStatus("eventsTopic.swaps", "0")
	s.CLI("key", "rotate")
	s.Stop()
	s.Feed(rig.Attach(other, 7, 0, time.Now()), "import", "-")
	s.Start()
	s.AwaitStatus("eventsTopic.swaps", "0")

	var told []string
	pseudonyms := map[string][]string{}
	for _, record := range kafka.ReadAll(events) {
		event := rig.JSON(record.Value)
		require.Equal(t, event.Get("data.phoneNumber"), string(record.Key))
		require.Equal(t, "application/cloudevents+json", string(record.Headers[0].Value))
		require.NotContains(t, event, "35000000000")
		told = append(told, string(record.Key)+" "+event.Get("type")+" "+event.Get("data.firstAssociation"))
		pseudonyms[event.Get("data.devicePseudonym")] = append(pseudonyms[event.Get("data.devicePseudonym")], string(record.Key))
	}
	require.ElementsMatch(t, []string{
		line + " swapd.device-swap.v1.swapped true", line + " swapd.sim-swap.v1.swapped true",
		line + " swapd.device-swap.v1.swapped false", other + " swapd.device-swap.v1.swapped true",
	}, told)
	require.Len(t, pseudonyms, 2, "one phone has one pseudonym, on both lines and across a rotation")

	require.Contains(t, rig.Run(t, "", nil, "serve", "--events-topic", events).Err, "needs --brokers")
	require.Contains(t, rig.Run(t, "", nil, append([]string{"serve"}, kafka.Flags(topic, "--events-topic", topic)...)...).Err, "that swapd reads")
}

func TestKafkaClusterOneNodePublishesAndAnotherTakesOver(t *testing.T) {
	t.Parallel()
	c := newCluster(t, rig.NewKafka(t))
	events := c.kafka.Topic(3)
	nodes := []*rig.Server{c.start("--events-topic", events), c.start("--events-topic", events)}
	for _, s := range nodes {
		s.AwaitStatus("shares", "32")
	}
	ids := func() map[string]bool {
		found := map[string]bool{}
		for _, record := range c.kafka.ReadAll(events) {
			found[rig.JSON(record.Value).Get("id")] = true
		}
		return found
	}
	swapMany(nodes[0].App, 20, 1)
	for _, s := range nodes {
		s.AwaitStatus("deviceSwaps", "20")
	}
	rig.Await(t, "one has published", func() bool {
		nodes[0], nodes[1] = nodes[1], nodes[0]
		return nodes[0].Status().Get("eventsTopic.swaps") == "0"
	})
	require.Len(t, c.kafka.ReadAll(events), 40)

	nodes[0].Kill()
	swapMany(nodes[1].App, 20, 2)
	nodes[1].AwaitStatus("eventsTopic.swaps", "0")
	require.Len(t, ids(), 60, "what it repeats has the same ids")
}
