package broker

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// metadataVersion is the newest that is used. Brokers have it from Kafka 3.1 on.
const metadataVersion = 12

// settingsTimeout keeps the question about min.insync.replicas from holding up a metadata refresh.
const settingsTimeout = 2 * time.Second

var (
	// ErrNoTopic is the error of a topic that does not exist.
	ErrNoTopic = errors.New("the topic does not exist")

	errUnconfirmed = errors.New("too few brokers answer to confirm who leads it")
)

// Partition is where one partition can be read.
type Partition struct {
	Topic string
	// TopicID differs once a topic has been deleted and created again. It is zero before Kafka 2.8.
	TopicID [16]byte
	Index   int32
	// Leader is negative while the partition is offline. LeaderEpoch is negative if the brokers give none.
	Leader, LeaderEpoch int32
	Replicas            int

	// Unconfirmed is set unless more than half of the in-sync replicas have answered, and of the brokers that were asked.
	// Without their word, the leader may have been replaced, or the topic have grown, and not know it.
	Unconfirmed bool
	// shortfall is set while too few replicas are in sync.
	shortfall shortfall
}

// shortfall says that a partition is under its min.insync.replicas. assumed is set if that could not be read.
type shortfall struct {
	inSync, needed int
	assumed        bool
}

func (p Partition) String() string { return fmt.Sprintf("%s/%d", p.Topic, p.Index) }

// Trouble returns nil if reading the partition to its end shows all that producers have sent, and otherwise why not.
func (p Partition) Trouble() error {
	switch s := p.shortfall; {
	case p.Unconfirmed:
		return errUnconfirmed
	case s.assumed:
		return fmt.Errorf("only %d of its %d replicas are in sync, and min.insync.replicas cannot be read; it takes the DescribeConfigs right", s.inSync, p.Replicas)
	case s.needed > 0:
		return fmt.Errorf("only %d of its %d replicas are in sync, and min.insync.replicas is %d, so Kafka holds new records back", s.inSync, p.Replicas, s.needed)
	}
	return nil
}

// Metadata lists the partitions of some topics, in order.
type Metadata struct {
	Partitions []Partition
	// TopicErrors says, by name, why a topic has no partitions in the list.
	TopicErrors map[string]error
	// Brokers counts those that are up.
	Brokers int
}

// Warnings says what cannot be guaranteed with brokers as old as these.
func (m Metadata) Warnings() (warnings []string) {
	if slices.ContainsFunc(m.Partitions, func(p Partition) bool { return p.LeaderEpoch < 0 }) {
		warnings = append(warnings, "the brokers give no leader epochs (Kafka 2.4 and later do), so a leader that was replaced, or a log that was truncated and has grown again, may go unnoticed")
	}
	if slices.ContainsFunc(m.Partitions, func(p Partition) bool { return p.TopicID == [16]byte{} }) {
		warnings = append(warnings, "the brokers give no topic ids (Kafka 2.8 and later do), so a topic that was deleted and created again may go unnoticed")
	}
	return warnings
}

// Metadata asks the brokers, not a cache, and never asks for a topic to be created. The topics must be among those
// that the client was made for.
func (c *Client) Metadata(ctx context.Context, topics ...string) (Metadata, error) {
	v, since, err := c.directory.refresh(ctx, topics)
	if err != nil {
		return Metadata{}, err
	}
	metadata := Metadata{TopicErrors: map[string]error{}, Brokers: len(v.live)}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(topics))) {
		switch topic := v.topics[name]; {
		case topic != nil && topic.err != nil:
			metadata.TopicErrors[name] = topic.err
		case topic == nil || len(topic.partitions) == 0:
			metadata.TopicErrors[name] = ErrNoTopic
		default:
			metadata.Partitions = append(metadata.Partitions, c.partitionsOf(ctx, v, name, since)...)
		}
	}
	return metadata, nil
}

func (c *Client) partitionsOf(ctx context.Context, v *view, name string, since time.Time) (partitions []Partition) {
	topic := v.topics[name]
	minInSync := sync.OnceValues(func() (int, error) { return c.minInSync(ctx, name) })
	for _, index := range slices.Sorted(maps.Keys(topic.partitions)) {
		p := topic.partitions[index]
		partition := Partition{
			Topic: name, TopicID: topic.id, Index: index, Leader: p.Leader, LeaderEpoch: p.LeaderEpoch, Replicas: len(p.Replicas),
			Unconfirmed: !v.majority(v.voters(p), since) || !v.majority(v.witnesses, since),
		}
		if p.Leader >= 0 && len(p.ISR) > 0 && len(p.ISR) < len(p.Replicas) {
			needed, err := minInSync()
			partition.shortfall = findShortfall(len(p.ISR), len(p.Replicas), needed, err)
		}
		partitions = append(partitions, partition)
	}
	return partitions
}

// findShortfall compares a partition's in-sync replicas with its topic's min.insync.replicas, or the error of asking
// for that.
func findShortfall(inSync, replicas, needed int, err error) shortfall {
	switch {
	case errors.Is(err, kafka.TopicAuthorizationFailed):
		needed = min(2, replicas-1) // The usual setting.
	case err != nil:
		needed = replicas
	}
	if inSync >= needed {
		return shortfall{}
	}
	return shortfall{inSync, needed, err != nil}
}

func (c *Client) minInSync(ctx context.Context, topic string) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, settingsTimeout)
	defer cancel()
	settings, err := c.TopicSettings(ctx, topic)
	if err != nil || settings["min.insync.replicas"] == "" {
		return 1, err
	}
	return strconv.Atoi(settings["min.insync.replicas"])
}

// askMetadata asks one broker about some topics, or about all if topics is nil.
func (c *Client) askMetadata(ctx context.Context, address string, topics []string) (*kmsg.MetadataResponse, error) {
	request := kmsg.NewPtrMetadataRequest()
	response := kmsg.NewPtrMetadataResponse()
	request.Version = metadataVersion
	for _, name := range topics {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	if err := c.pool.exchange(ctx, address, &rawExchange{request: request, response: response}); err != nil {
		return nil, err
	}
	if len(response.Brokers) == 0 {
		return nil, fmt.Errorf("broker %s is still starting", address)
	}
	return response, nil
}

// addressOf returns where a broker listens.
func (c *Client) addressOf(id int32) (string, error) {
	if address := c.directory.current().addresses[id]; address != "" {
		return address, nil
	}
	return "", kafka.LeaderNotAvailable
}

// anyBroker returns the address of a broker that answers, and is as well informed as any.
func (c *Client) anyBroker(ctx context.Context) (string, error) {
	if informed := c.directory.current().informed; informed != "" {
		return informed, nil
	}
	v, _, err := c.directory.refresh(ctx, nil)
	return v.informed, err
}

// askLeader sends a request to a partition's leader.
func (c *Client) askLeader(ctx context.Context, p Partition, x *rawExchange) error {
	address, err := c.addressOf(p.Leader)
	if err != nil {
		return err
	}
	return c.pool.exchange(ctx, address, x)
}
