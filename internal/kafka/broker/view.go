package broker

import (
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// minWitnesses is how many brokers are asked at least, however few hold the topics.
	minWitnesses = 3
	// firstWithEpochs is the first version of metadata whose leader epochs can be trusted (KAFKA-9212).
	firstWithEpochs = 9
)

var (
	errNoAnswer       = errors.New("no broker has answered")
	errTopicIDsDiffer = errors.New("the brokers disagree on the topic's id: it was created again and one of them is out of date, or they belong to two clusters")
)

// view is what the answers of several brokers add up to. It does not change once it is made.
type view struct {
	// addresses has every broker that was ever listed, by id.
	addresses map[int32]string
	// informed is the address whose answer was the most recent in Kafka's own history. live and controller are from
	// that answer.
	informed   string
	live       []int32
	controller int32

	topics map[string]*topicView
	// witnesses are the brokers to ask, and heard says when each was last asked, if it answered.
	witnesses []int32
	heard     map[int32]time.Time
}

type topicView struct {
	id         [16]byte
	err        error
	partitions map[int32]partitionView
}

type partitionView struct {
	kmsg.MetadataResponseTopicPartition
	// learned is when this leader epoch was first heard of.
	learned time.Time
}

// updated returns the view that follows from the latest answers.
func (v *view) updated(answers []answer) *view {
	answers = slices.DeleteFunc(answers, func(a answer) bool { return a.err != nil })
	if len(answers) == 0 {
		unheard := *v
		unheard.heard = nil
		return &unheard
	}
	// The best informed go last, so that their word stands. Equals take turns, so that a retry reaches another.
	rand.Shuffle(len(answers), func(i, j int) { answers[i], answers[j] = answers[j], answers[i] })
	slices.SortStableFunc(answers, func(a, b answer) int { return cmp.Compare(elections(a.response), elections(b.response)) })

	next := &view{addresses: map[int32]string{}, topics: map[string]*topicView{}, heard: map[int32]time.Time{}}
	maps.Copy(next.addresses, v.addresses)
	asked := map[string]time.Time{}
	for _, a := range answers {
		next.addBrokers(a)
		asked[a.address] = a.asked
	}
	for id, address := range next.addresses {
		next.heard[id] = asked[address]
	}
	for _, a := range answers {
		next.addTopics(a)
	}
	next.chooseWitnesses()
	next.keepNewerLeaders(v)
	next.chooseWitnesses()
	return next
}

// elections counts the leader epochs that a broker has heard of.
func elections(response *kmsg.MetadataResponse) (count int64) {
	for _, topic := range response.Topics {
		for _, p := range topic.Partitions {
			count += int64(p.LeaderEpoch) + 1
		}
	}
	return count
}

func (v *view) addBrokers(a answer) {
	v.informed, v.controller, v.live = a.address, a.response.ControllerID, nil
	for _, b := range a.response.Brokers {
		v.addresses[b.NodeID] = net.JoinHostPort(b.Host, strconv.Itoa(int(b.Port)))
		v.live = append(v.live, b.NodeID)
	}
	slices.Sort(v.live)
}

func (v *view) addTopics(a answer) {
	for _, told := range a.response.Topics {
		err := codeError(told.ErrorCode)
		if told.Topic == nil || errors.Is(err, kafka.UnknownTopicOrPartition) {
			continue
		}
		topic := v.topics[*told.Topic]
		if topic == nil {
			topic = &topicView{partitions: map[int32]partitionView{}}
			v.topics[*told.Topic] = topic
		}
		topic.add(told, a, v.addresses)
	}
}

func (t *topicView) add(told kmsg.MetadataResponseTopic, from answer, addresses map[int32]string) {
	var noID [16]byte
	switch {
	case errors.Is(t.err, errTopicIDsDiffer):
		return
	case told.ErrorCode != 0:
		if len(t.partitions) == 0 {
			t.err = codeError(told.ErrorCode)
		}
		return
	case t.id != noID && told.TopicID != noID && t.id != told.TopicID:
		t.err, t.partitions = errTopicIDsDiffer, nil
		return
	}
	t.id, t.err = cmp.Or(t.id, told.TopicID), nil
	for _, p := range told.Partitions {
		if from.response.Version < firstWithEpochs {
			p.LeaderEpoch = -1
		}
		// Within one epoch, the leader knows best which replicas are in sync.
		known, ok := t.partitions[p.Partition]
		if !ok || p.LeaderEpoch > known.LeaderEpoch || p.LeaderEpoch == known.LeaderEpoch && addresses[p.Leader] == from.address {
			t.partitions[p.Partition] = partitionView{p, time.Now()}
		}
	}
}

// keepNewerLeaders keeps a partition from going back to an earlier leader epoch (KIP-320). The exception is when all
// brokers have gone back, as they do when a topic without an id is created again.
func (v *view) keepNewerLeaders(before *view) {
	for name, topic := range v.topics {
		old := before.topics[name]
		if old == nil || old.id != topic.id || topic.err != nil {
			continue
		}
		for index, was := range old.partitions {
			now, listed := topic.partitions[index]
			switch {
			case listed && now.LeaderEpoch == was.LeaderEpoch:
				now.learned = was.learned
				topic.partitions[index] = now
			case listed && now.LeaderEpoch > was.LeaderEpoch:
			case !v.unanimous(was.learned):
				topic.partitions[index] = was
			}
		}
	}
}

// chooseWitnesses picks the brokers that could become the leader of a partition, and a few more if those are few.
func (v *view) chooseWitnesses() {
	chosen := map[int32]bool{}
	for _, id := range v.live[:min(len(v.live), minWitnesses)] {
		chosen[id] = true
	}
	for _, topic := range v.topics {
		for _, p := range topic.partitions {
			for _, id := range p.Replicas {
				if slices.Contains(v.live, id) {
					chosen[id] = true
				}
			}
			for _, id := range v.voters(p) {
				chosen[id] = true
			}
		}
	}
	v.witnesses = slices.Sorted(maps.Keys(chosen))
}

// voters returns the leader and the in-sync replicas of a partition, as far as their addresses are known.
func (v *view) voters(p partitionView) (ids []int32) {
	if p.Leader < 0 {
		return nil
	}
	for _, id := range append([]int32{p.Leader}, p.ISR...) {
		if v.addresses[id] != "" && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

func (v *view) countHeard(ids []int32, since time.Time) (count int) {
	for _, id := range ids {
		if !v.heard[id].Before(since) {
			count++
		}
	}
	return count
}

// majority reports whether more than half of some brokers have answered since a time.
func (v *view) majority(ids []int32, since time.Time) bool {
	return len(ids) == 0 || 2*v.countHeard(ids, since) > len(ids)
}

func (v *view) unanimous(since time.Time) bool {
	return v.countHeard(v.witnesses, since) == len(v.witnesses)
}

// confirms reports whether enough brokers have answered since a time to trust what the view says of some topics.
func (v *view) confirms(topics []string, since time.Time) bool {
	// A broker that is cut off knows nothing of topics and partitions that have been added since.
	if len(topics) > 0 && !v.majority(v.witnesses, since) {
		return false
	}
	for _, name := range topics {
		topic := v.topics[name]
		if topic == nil || topic.err != nil {
			continue
		}
		for _, p := range topic.partitions {
			if !v.majority(v.voters(p), since) {
				return false
			}
		}
	}
	return true
}
