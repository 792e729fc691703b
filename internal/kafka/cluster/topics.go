package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/segmentio/kafka-go"

	"swapd/internal/kafka/broker"
	"swapd/internal/worker"
)

const (
	// retention is how long a node can be away and still catch up from the topics.
	retention = 7 * 24 * time.Hour
	// minRetention and minRetentionBytes are the least that is accepted of a topic that exists.
	minRetention      = time.Hour
	minRetentionBytes = 1 << 30
	maxReplicas       = 3

	topicsPoll = 30 * time.Second
)

func (n *Node) topics() []string {
	return []string{CommandTopic(n.config.Name), AttachTopic(n.config.Name)}
}

// prepareTopics creates the cluster's topics, or checks those that exist.
func (n *Node) prepareTopics(ctx context.Context) error {
	commands := CommandTopic(n.config.Name)
	metadata, err := n.config.Client.Metadata(ctx, n.topics()...)
	if err != nil {
		return err
	}
	if n.rejoining && errors.Is(metadata.TopicErrors[commands], broker.ErrNoTopic) {
		// A broker that has just started may not know its topics yet, so this is not fatal.
		return fmt.Errorf("topic %s is gone; if it is for good, start this node under a new --cluster name, and the others from it", commands)
	}
	founded, err := n.founded(ctx, metadata)
	if err != nil {
		return err
	}
	for _, topic := range n.topics() {
		if err := n.prepareTopic(ctx, topic, metadata, founded); err != nil {
			return fmt.Errorf("topic %s: %w", topic, withRights(err))
		}
	}
	return nil
}

// founded reports whether any node has used the cluster before.
func (n *Node) founded(ctx context.Context, metadata broker.Metadata) (bool, error) {
	at := slices.IndexFunc(metadata.Partitions, func(p broker.Partition) bool { return p.Topic == CommandTopic(n.config.Name) })
	if n.rejoining || at < 0 {
		return n.rejoining, nil
	}
	end, err := n.config.Client.EndOffset(ctx, metadata.Partitions[at])
	return end > 0, err
}

func (n *Node) prepareTopic(ctx context.Context, topic string, metadata broker.Metadata, founded bool) error {
	if errors.Is(metadata.TopicErrors[topic], broker.ErrNoTopic) {
		return n.createTopic(ctx, topic, metadata.Brokers)
	}
	described, err := n.describe(ctx, topic, metadata)
	if err != nil {
		return err
	}
	// A cluster that is in use must be able to restart while its topics are being mended.
	refusals := described.faults()
	if !founded {
		refusals = append(refusals, described.hazards()...)
	}
	if len(refusals) > 0 {
		return fatalError{errors.New(strings.Join(refusals, "; "))}
	}
	return nil
}

// createTopic waits for enough brokers, since a topic keeps the number of replicas that it was created with.
func (n *Node) createTopic(ctx context.Context, topic string, brokersUp int) error {
	brokers, err := n.config.Client.CountBrokers(ctx)
	if err != nil {
		return err
	}
	replicas := min(maxReplicas, brokers)
	if brokersUp < replicas {
		return fmt.Errorf("it needs %d replicas, and only %d of Kafka's %d brokers are up; start the others, or create the topic yourself", replicas, brokersUp, brokers)
	}
	err = n.config.Client.CreateTopic(ctx, topic, replicas, map[string]string{
		"cleanup.policy": "delete", "retention.ms": strconv.FormatInt(retention.Milliseconds(), 10), "retention.bytes": "-1",
		"min.insync.replicas": strconv.Itoa(replicas/2 + 1), "unclean.leader.election.enable": "false", "max.message.bytes": "1048588",
	})
	if err == nil {
		n.config.Log.Info("created a topic", "topic", topic, "replicas", replicas, "retention", retention)
	}
	return err
}

// topicDescription is all that decides whether a topic is fit for the cluster.
type topicDescription struct {
	partitions, replicas, brokersUp int
	settings                        map[string]string
}

func (n *Node) describe(ctx context.Context, topic string, metadata broker.Metadata) (d topicDescription, err error) {
	d.brokersUp = metadata.Brokers
	for _, p := range metadata.Partitions {
		if p.Topic == topic {
			d.partitions++
			d.replicas = p.Replicas
		}
	}
	if err := metadata.TopicErrors[topic]; err != nil {
		return d, err
	}
	d.settings, err = n.config.Client.TopicSettings(ctx, topic)
	return d, err
}

// below reports whether a setting is a number under a limit. Kafka writes "without limit" as -1.
func (d topicDescription) below(name string, limit int64) bool {
	value, err := strconv.ParseInt(d.settings[name], 10, 64)
	return err == nil && value >= 0 && value < limit
}

// faults lists the settings with which a cluster cannot work.
func (d topicDescription) faults() (faults []string) {
	if d.partitions > 1 {
		faults = append(faults, "it must have exactly one partition, which is what puts its records in one order")
	}
	if strings.Contains(d.settings["cleanup.policy"], "compact") {
		faults = append(faults, "its cleanup.policy must be delete: compaction would drop records, and Kafka refuses the cluster's writes meanwhile, so no event is sent")
	}
	if d.settings["unclean.leader.election.enable"] == "true" {
		faults = append(faults, "its unclean.leader.election.enable must be false, or Kafka may lose acknowledged records")
	}
	if d.below("retention.ms", minRetention.Milliseconds()) {
		faults = append(faults, "its retention.ms must be at least an hour")
	}
	if d.below("max.message.bytes", 1_000_000) {
		faults = append(faults, "its max.message.bytes must be at least 1000000")
	}
	return faults
}

// hazards lists the settings with which a cluster works until a broker fails or a node falls behind.
func (d topicDescription) hazards() (hazards []string) {
	if d.below("retention.bytes", minRetentionBytes) {
		hazards = append(hazards, "its retention.bytes must be -1 or at least 1 GiB, or records are deleted before every node has read them")
	}
	if d.replicas == 1 && d.brokersUp > 1 {
		hazards = append(hazards, fmt.Sprintf("its replication factor must be above 1, or it is lost with one of the %d brokers", d.brokersUp))
	}
	if d.replicas > 1 && d.below("min.insync.replicas", 2) {
		hazards = append(hazards, "its min.insync.replicas must be at least 2, or a write may be acknowledged while only one broker has it")
	}
	return hazards
}

// Warnings says how the cluster's topics could lose records.
func (n *Node) Warnings() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.hazards
}

// watchTopics keeps Warnings up to date, since a topic's settings can change at any time.
func (n *Node) watchTopics(ctx context.Context) error {
	for wait := time.Duration(0); worker.Sleep(ctx, wait); {
		found, err := n.findHazards(ctx)
		if err != nil { // Following the log reports that Kafka is away.
			wait = time.Second
			continue
		}
		wait = topicsPoll
		for _, hazard := range found {
			if !slices.Contains(n.Warnings(), hazard) {
				n.config.Log.Error("the cluster could lose acknowledged writes", "cause", hazard)
			}
		}
		n.mu.Lock()
		n.hazards = found
		n.mu.Unlock()
	}
	return nil
}

func (n *Node) findHazards(ctx context.Context) (found []string, err error) {
	metadata, err := n.config.Client.Metadata(ctx, n.topics()...)
	if err != nil {
		return nil, err
	}
	for _, topic := range n.topics() {
		described, describeErr := n.describe(ctx, topic, metadata)
		err = cmp.Or(err, describeErr)
		for _, hazard := range slices.Concat(described.faults(), described.hazards()) {
			found = append(found, "topic "+topic+": "+hazard)
		}
	}
	return found, err
}

// withRights says which rights a node needs, if Kafka has refused it one.
func withRights(err error) error {
	if errors.Is(err, kafka.TopicAuthorizationFailed) {
		return fmt.Errorf("%w (a node needs Read, Write and DescribeConfigs on the cluster's two topics, and Create at first)", err)
	}
	return err
}
