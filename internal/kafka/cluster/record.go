package cluster

import (
	"errors"
	"fmt"
	"slices"
)

// A record of either topic is its format version (1 byte), the cluster's identity (16), and a payload sealed with the
// cluster key: an envelope of commands, or packed attaches.
const (
	recordVersion = 1
	// extendedVersion has the same layout. It marks attaches that a build for format 1 must stop at, not leave out.
	extendedVersion = 2
	headerSize      = 17
	// maxPayload keeps a record within the megabyte that brokers take by default.
	maxPayload = 700 << 10
)

// identity says which cluster a record belongs to, so that a node that does not belong can be told why.
type identity struct {
	Key [8]byte `json:"key"`
	// Lineage is zero for a cluster that started empty, and otherwise names the data that it started from.
	Lineage [8]byte `json:"lineage"`
}

var (
	errOtherKey       = errors.New("SWAPD_CLUSTER_KEY is not the key that this cluster uses")
	errNeedsBootstrap = errors.New("the cluster started from a node's existing data, which this node lacks: start it on an empty data folder with --bootstrap-from")
	errOtherData      = errors.New("this data folder was filled outside the cluster, which exists already: start on an empty one, with --bootstrap-from")
	errNewerRecord    = fmt.Errorf("a record is in the format of a newer swapd; upgrade this node (%w)", errors.ErrUnsupported)
	errNotOurs        = errors.New("the topic holds a record that swapd did not write")
)

func (n *Node) seal(version byte, payload []byte) []byte {
	header := slices.Concat([]byte{version}, n.identity.Key[:], n.identity.Lineage[:])
	return append(header, n.config.Key.Derive("topics").Seal(payload, header)...)
}

// Unseal returns a record's payload. The error wraps errors.ErrUnsupported if the record must not be skipped.
func (n *Node) Unseal(record []byte) ([]byte, error) {
	if len(record) < headerSize {
		return nil, errNotOurs
	}
	switch theirs := (identity{[8]byte(record[1:]), [8]byte(record[9:])}); {
	case record[0] > extendedVersion && theirs == n.identity:
		return nil, errNewerRecord
	case record[0] != recordVersion && record[0] != extendedVersion:
		return nil, errNotOurs
	case theirs.Key != n.identity.Key:
		return nil, errOtherKey
	case theirs != n.identity && n.identity.Lineage == [8]byte{}:
		return nil, errNeedsBootstrap
	case theirs != n.identity:
		return nil, errOtherData
	}
	return n.config.Key.Derive("topics").Open(record[headerSize:], record[:headerSize])
}
