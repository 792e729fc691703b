package cluster

import (
	"errors"
	"fmt"
	"slices"

	"swapd/internal/storage/keyring"
	"swapd/internal/storage/seal"
)

// A record of either topic is its format version (1 byte), the cluster's identity (16), and a payload sealed with the
// cluster key: an envelope of commands, or packed attaches. All versions have this layout.
const (
	recordVersion = 1
	// extendedVersion marks attaches that a build for format 1 must stop at, not leave out.
	extendedVersion = 2
	// rotatedVersion marks a record that is sealed with a later key than the cluster's first. A node that cannot open it
	// must stop.
	rotatedVersion = 3
	headerSize     = 17
	// maxPayload keeps a record within the megabyte that brokers take by default.
	maxPayload = 700 << 10
)

// identity says which cluster a record belongs to, so that a node that does not belong can be told why.
type identity struct {
	// Key is the fingerprint of the cluster's first key.
	Key [8]byte `json:"key"`
	// Lineage is zero for a cluster that started empty, and otherwise names the data that it started from.
	Lineage [8]byte `json:"lineage"`
}

// ErrOtherKey stops a node whose key is not the cluster's.
var ErrOtherKey = errors.New("SWAPD_CLUSTER_KEY is not the key that this cluster uses. If the key has been rotated, a node that missed that needs " +
	"the old one, with the new one as SWAPD_NEW_KEY, and a new node needs an empty data folder and --bootstrap-from")

var (
	errNeedsBootstrap = errors.New("the cluster started from a node's existing data, which this node lacks: start it on an empty data folder with --bootstrap-from")
	errOtherData      = errors.New("this data folder was filled outside the cluster, which exists already: start on an empty one, with --bootstrap-from")
	errNewerRecord    = fmt.Errorf("a record is in the format of a newer swapd; upgrade this node (%w)", errors.ErrUnsupported)
	errLaterKey       = fmt.Errorf("%w (%w)", keyring.ErrNewKeyNeeded, errors.ErrUnsupported)
	errNotOurs        = errors.New("the topic holds a record that swapd did not write")
)

func (n *Node) seal(key seal.Key, version byte, payload []byte) []byte {
	if key != n.config.Keys.Wrappers.First() {
		version = rotatedVersion
	}
	header := slices.Concat([]byte{version}, n.identity.Key[:], n.identity.Lineage[:])
	return append(header, key.Derive("topics").Seal(payload, header)...)
}

// Unseal returns the payload of a record of attaches. The error wraps errors.ErrUnsupported if the record must not be
// skipped. Any of the cluster's keys will do, since the attaches have no order against a rotation.
func (n *Node) Unseal(record []byte) ([]byte, error) {
	payload, _, err := n.unseal(record)
	return payload, err
}

// unseal returns a record's payload, and the key that opened it.
func (n *Node) unseal(record []byte) ([]byte, seal.Key, error) {
	if err := n.checkHeader(record); err != nil {
		return nil, seal.Key{}, err
	}
	open := func(keys []seal.Key) ([]byte, seal.Key, error) {
		for _, key := range slices.Backward(keys) {
			if payload, err := key.Derive("topics").Open(record[headerSize:], record[:headerSize]); err == nil {
				return payload, key, nil
			}
		}
		return nil, seal.Key{}, seal.ErrWrongKey
	}
	payload, key, err := open(n.config.Keys.Wrappers.All())
	if err == nil || record[0] != rotatedVersion {
		return payload, key, err
	}
	// It may follow a rotation that this node is still to apply.
	if payload, key, err = open(n.config.Keys.Offered()); err != nil {
		err = errLaterKey
	}
	return payload, key, err
}

func (n *Node) checkHeader(record []byte) error {
	if len(record) < headerSize {
		return errNotOurs
	}
	switch theirs := (identity{[8]byte(record[1:]), [8]byte(record[9:])}); {
	case record[0] > rotatedVersion && theirs == n.identity:
		return errNewerRecord
	case record[0] < recordVersion || record[0] > rotatedVersion:
		return errNotOurs
	case theirs.Key != n.identity.Key:
		return ErrOtherKey
	case theirs != n.identity && n.identity.Lineage == [8]byte{}:
		return errNeedsBootstrap
	case theirs != n.identity:
		return errOtherData
	}
	return nil
}
