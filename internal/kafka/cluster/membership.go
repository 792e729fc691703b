package cluster

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"swapd/internal/kafka/broker"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

const (
	memberships    = store.Table[membership]("cluster")
	agreedSettings = store.Table[map[string]string]("cluster-settings")
	// origins has the last sequence number that was applied, by publishing process.
	origins = store.Bucket("cluster-origins")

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

// FirstKeyIn returns the fingerprint of the key that the file's cluster was founded with.
func FirstKeyIn(db *store.DB) (seal.Fingerprint, error) {
	state, _, err := memberships.Read(db, onlyKey)
	return state.Stamp.Key, err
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
