package broker

import (
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// says returns a broker's answer, of a topic "t" with one partition on brokers 1 to 3.
func says(id, leader, epoch int32, topicID byte) answer {
	response := &kmsg.MetadataResponse{Version: metadataVersion}
	for id := range int32(3) {
		response.Brokers = append(response.Brokers, kmsg.MetadataResponseBroker{NodeID: id + 1, Host: "b", Port: id + 1})
	}
	all := []int32{1, 2, 3}
	response.Topics = []kmsg.MetadataResponseTopic{{
		Topic: new("t"), TopicID: [16]byte{topicID},
		Partitions: []kmsg.MetadataResponseTopicPartition{{Leader: leader, LeaderEpoch: epoch, Replicas: all, ISR: all}},
	}}
	return answer{address: fmt.Sprintf("b:%d", id), asked: time.Now(), response: response}
}

func after(v *view, answers ...answer) *view { return v.updated(answers) }

func leaderOf(v *view) int32 { return v.topics["t"].partitions[0].Leader }

func TestTheNewestEpochWinsWhoeverTellsOfIt(t *testing.T) {
	v := after(&view{}, says(1, 1, 4, 1), says(2, 1, 4, 1), says(3, 3, 5, 1))
	require.EqualValues(t, 3, leaderOf(v))
	require.Equal(t, "b:3", v.informed)
}

func TestALeaderIsConfirmedByAMajorityOfFreshAnswers(t *testing.T) {
	old := says(2, 1, 4, 1)
	old.asked = old.asked.Add(-time.Second)
	since := time.Now()
	require.False(t, after(&view{}, says(1, 1, 4, 1), old, answer{address: "b:3", err: io.EOF}).confirms([]string{"t"}, since))
	require.True(t, after(&view{}, says(1, 1, 4, 1), old, says(3, 1, 4, 1)).confirms([]string{"t"}, since))
}

func TestAnEpochGoesBackOnlyWhenAllBrokersHave(t *testing.T) {
	v := after(&view{}, says(3, 3, 5, 0))
	v = after(v, answer{address: "b:3", err: io.EOF})
	v = after(v, says(1, 1, 4, 0), says(2, 1, 4, 0))
	require.EqualValues(t, 3, leaderOf(v))
	time.Sleep(time.Millisecond)
	require.EqualValues(t, 2, leaderOf(after(v, says(1, 2, 0, 0), says(2, 2, 0, 0), says(3, 2, 0, 0))))
}

func TestATopicWithANewIDStartsAgainOnceTheBrokersAgree(t *testing.T) {
	v := after(&view{}, says(1, 1, 9, 1), says(2, 1, 9, 1))
	v = after(v, says(1, 1, 9, 1), says(2, 2, 0, 2))
	require.ErrorIs(t, v.topics["t"].err, errTopicIDsDiffer)
	require.EqualValues(t, 2, leaderOf(after(v, says(2, 2, 0, 2), says(3, 2, 0, 2))))
}

func TestOneBrokersWordConfirmsNothingEvenOfItsOwnPartition(t *testing.T) {
	since := time.Now()
	alone := func(id int32) answer {
		a := says(id, 1, 0, 1)
		p := &a.response.Topics[0].Partitions[0]
		p.Replicas, p.ISR = []int32{1}, []int32{1}
		return a
	}
	require.False(t, after(&view{}, alone(1)).confirms([]string{"t"}, since), "it may not know of partitions that were added")
	require.True(t, after(&view{}, alone(1), alone(3)).confirms([]string{"t"}, since))
}
