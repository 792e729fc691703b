package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"swapd/internal/kafka/broker"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

const (
	memberships    = store.Table[membership]("cluster")
	agreedSettings = store.Table[map[string]string]("cluster-settings")
	// origins has the last sequence number that was applied, by publishing process.
	origins = store.Bucket("cluster-origins")

	// retention is how long a node can be away and still catch up from the topics.
	retention = 7 * 24 * time.Hour
	// minRetention is the least that is accepted of a topic that exists.
	minRetention = time.Hour
	maxReplicas  = 3

	joinCommand = "cluster.join/1"
)

var onlyKey = []byte("this")

// membership is how far the file has followed a cluster's log. It is stored with the first record applied.
type membership struct {
	Name    string        `json:"name"`
	Stamp   identity      `json:"stamp"`
	Cursor  broker.Cursor `json:"cursor"`
	TopicID [16]byte      `json:"topicId"`
}

// NameIn returns the cluster that the file belongs to, if any.
func NameIn(db *store.DB) (string, error) {
	state, _, err := memberships.Read(db, onlyKey)
	return state.Name, err
}

type joinRequest struct {
	Settings map[string]string `json:"settings"`
	Impose   bool              `json:"impose,omitzero"`
}

func applyJoin(tx *store.Tx, j joinRequest) error {
	settings, ok := agreedSettings.Get(tx, onlyKey)
	if !ok || j.Impose {
		agreedSettings.Put(tx, onlyKey, j.Settings)
		return nil
	}
	var differences []string
	// A setting that only one side knows is from another version, and has its default on the other.
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		if ours, known := j.Settings[name]; known && ours != settings[name] {
			differences = append(differences, fmt.Sprintf("%s is %q here and %q in the cluster", name, ours, settings[name]))
		}
	}
	if len(differences) > 0 {
		return cmdlog.Refusal("nodes with other detection settings would give other answers: " + strings.Join(differences, "; ") +
			". To change the cluster's, start one node with --cluster-impose")
	}
	return nil
}

// requestJoin reads the whole log before it appends the join command, so that a node that does not belong writes
// nothing.
func (n *Node) requestJoin(ctx context.Context) error {
	if err := n.catchUp(ctx); err != nil {
		return err
	}
	err := n.join(joinRequest{n.config.Settings, n.config.Impose})
	if err != nil && !cmdlog.Failed(err) {
		return fatalError{err}
	}
	return err
}

func (n *Node) prepareTopics(ctx context.Context) error {
	commands := CommandTopic(n.config.Name)
	attaches := AttachTopic(n.config.Name)
	metadata, err := n.config.Client.Metadata(ctx, commands, attaches)
	if err != nil {
		return err
	}
	if n.rejoining && errors.Is(metadata.TopicErrors[commands], broker.ErrNoTopic) {
		// A broker that has just started may not know its topics yet, so this is not fatal.
		return fmt.Errorf("topic %s is gone; if it is for good, start this node under a new --cluster name, and the others from it", commands)
	}
	for _, topic := range []string{commands, attaches} {
		if err := n.prepareTopic(ctx, topic, metadata); err != nil {
			return fmt.Errorf("topic %s: %w", topic, err)
		}
	}
	return nil
}

func (n *Node) prepareTopic(ctx context.Context, topic string, metadata broker.Metadata) error {
	if topicErr := metadata.TopicErrors[topic]; errors.Is(topicErr, broker.ErrNoTopic) {
		replicas := min(maxReplicas, metadata.Brokers)
		err := n.config.Client.CreateTopic(ctx, topic, replicas, map[string]string{
			"cleanup.policy": "delete", "retention.ms": strconv.FormatInt(retention.Milliseconds(), 10), "retention.bytes": "-1",
			"min.insync.replicas": strconv.Itoa(replicas/2 + 1), "unclean.leader.election.enable": "false", "max.message.bytes": "1048588",
		})
		if err == nil {
			n.config.Log.Info("created a topic", "topic", topic, "replicas", replicas, "retention", retention)
		}
		return err
	} else if topicErr != nil {
		return topicErr
	}
	settings, err := n.config.Client.TopicSettings(ctx, topic)
	if err != nil {
		return err
	}
	number := func(name string) int64 {
		value, _ := strconv.ParseInt(settings[name], 10, 64)
		return value
	}
	switch kept, size := number("retention.ms"), number("max.message.bytes"); {
	case slices.ContainsFunc(metadata.Partitions, func(p broker.Partition) bool { return p.Topic == topic && p.Index > 0 }):
		return fatalError{errors.New("it must have exactly one partition, which is what puts its records in one order")}
	case strings.Contains(settings["cleanup.policy"], "compact"):
		return fatalError{errors.New("its cleanup.policy must be delete: compaction would drop records")}
	case settings["unclean.leader.election.enable"] == "true":
		return fatalError{errors.New("its unclean.leader.election.enable must be false, or Kafka may lose acknowledged records")}
	case kept > 0 && kept < minRetention.Milliseconds():
		return fatalError{errors.New("its retention.ms must be at least an hour")}
	case size > 0 && size < 1_000_000:
		return fatalError{errors.New("its max.message.bytes must be at least 1000000")}
	}
	return nil
}
