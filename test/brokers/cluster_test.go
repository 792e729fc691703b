package brokers

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kadm"

	"swapd/test/rig"
)

func TestAnAddressThatNeverAnswersIsPassedOver(t *testing.T) {
	t.Parallel()
	kafka, sink := rig.NewThreeBrokers(t), rig.NewSink(t)
	s := startNode(t, rig.SilentAddress(t)+","+kafka.Address, feedOn(kafka, kafka.Brokers()), "--cluster", rig.Name())
	s.App.Subscribe("device", line, sink.URL, "")
	s.App.Ingest(newPhone())
	sink.Await(1)
	require.Equal(t, "0", s.Status().Get("unownedShares"))
}

func TestSharesThatNoNodeHoldsAreShown(t *testing.T) {
	t.Parallel()
	kafka, sink, cluster, user := rig.NewThreeBrokers(t), rig.NewSink(t), rig.Name(), rig.Name()
	topic := feedOn(kafka, kafka.Brokers())
	allowTopics(t, kafka, user, topic, commands(cluster), attaches(cluster))
	s := newOAuthNode(t, kafka, topic, "--cluster", cluster, "--kafka-token-file", rig.WriteFile(t, "token", unsignedToken(user, rig.Timeout*10)))
	s.Crash()
	s.App.Subscribe("device", line, sink.URL, "")
	s.App.Ingest(newPhone())

	rig.Await(t, "the status names the cause", func() bool { return strings.Contains(s.CLI("status"), "may not use the group swapd."+cluster+".work") })
	require.Equal(t, "64", s.Status().Get("unownedShares"))
	require.Contains(t, string(rig.Caller{T: t, URL: s.AdminURL}.Get("/metrics").Body), "swapd_unowned_shares 64")
	require.Empty(t, sink.Events())

	allowGroup(t, kafka, user, cluster)
	sink.Await(1)
	s.AwaitStatus("unownedShares", "0")
}

func TestFoundingWaitsForTheBrokersThatAreDown(t *testing.T) {
	kafka, cluster := rig.NewThreeBrokers(t), rig.Name()
	up := kafka.Brokers()[0]
	topic := feedOn(kafka, []*rig.Broker{up})
	for _, down := range up.Others() {
		down.Stop()
	}
	s := newNode(t, kafka.Address, topic, "--cluster", cluster)
	s.Start()
	s.AwaitOutput("only 1 of Kafka's 3 brokers are up")
	require.Contains(t, s.Status().Get("reason"), "start the others")

	kafka.Start()
	s.AwaitReady()
	topics, err := kafka.Admin.ListTopics(t.Context(), commands(cluster), attaches(cluster))
	require.NoError(t, err)
	require.Equal(t, 3, topics[commands(cluster)].Partitions.NumReplicas())
	require.Equal(t, 3, topics[attaches(cluster)].Partitions.NumReplicas())
}

func TestUnsafeTopicsAreRefusedAtFounding(t *testing.T) {
	t.Parallel()
	kafka := rig.NewThreeBrokers(t)
	brokers := kafka.Brokers()
	topic := feedOn(kafka, brokers)
	for complaint, create := range map[string]func(name string){
		"retention.bytes": func(name string) {
			kafka.CreateTopicOn(name, brokers, "min.insync.replicas", "2", "retention.bytes", "1000")
		},
		"min.insync.replicas": func(name string) { kafka.CreateTopicOn(name, brokers, "min.insync.replicas", "1") },
		"replication factor":  func(name string) { kafka.CreateTopicOn(name, brokers[:1]) },
	} {
		cluster := rig.Name()
		create(attaches(cluster))
		s := newNode(t, kafka.Address, topic, "--cluster", cluster)
		s.Launch()
		require.Equal(t, 1, s.AwaitExit())
		require.Contains(t, s.Output(), "its "+complaint+" must be")
	}
}

func TestUnsafeTopicsOfAClusterInUseAreWarnedOf(t *testing.T) {
	t.Parallel()
	kafka, cluster := rig.NewThreeBrokers(t), rig.Name()
	topic := feedOn(kafka, kafka.Brokers())
	founder := startNode(t, kafka.Address, topic, "--cluster", cluster)
	require.Empty(t, founder.Status().Items("warnings"))
	_, err := kafka.Admin.AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: "min.insync.replicas", Value: new("1")}}, commands(cluster))
	require.NoError(t, err)

	founder.Crash()
	for _, s := range []*rig.Server{founder, startNode(t, kafka.Address, topic, "--cluster", cluster)} {
		s.AwaitOutput("the cluster could lose acknowledged writes")
		rig.Await(t, "the status warns", func() bool { return strings.Contains(s.CLI("status"), "min.insync.replicas must be at least 2") })
	}
}
