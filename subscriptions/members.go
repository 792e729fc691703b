package subscriptions

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/google/uuid"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// blocks holds the numbers of all watchlists, some hundreds to a value, since a key for each would cost five times the
// space. It is keyed by list, and by the block's highest number, or lastBlock.
const blocks = store.Bucket("watchlist-blocks")

// maxBlock keeps a block within about half a page.
const maxBlock = 256

// member is a number on a watchlist.
type member struct {
	line ident.Number
	// cursors is, by kind, the time after which a swap gets an event.
	cursors [2]ident.Millis
	// purpose is an index into the list's purposes: that of the token which added it.
	purpose uint8
}

func byLine(m member, line ident.Number) int { return cmp.Compare(m.line, line) }

// encodeMembers writes members in the order of their numbers, each as its differences from the one before.
func encodeMembers(members []member) []byte {
	data := make([]byte, 0, 8*len(members)+16)
	var before member
	for _, m := range members {
		data = binary.AppendUvarint(data, uint64(m.line-before.line))
		data = binary.AppendVarint(data, int64(m.cursors[0]-before.cursors[0]))
		data = binary.AppendVarint(data, int64(m.cursors[1]-m.cursors[0]))
		data = append(data, m.purpose)
		before = m
	}
	return data
}

// decodeMembers appends to members. It stops at anything that encodeMembers has not written.
func decodeMembers(members []member, data []byte) []member {
	for m := (member{}); len(data) > 0; {
		step, a := binary.Uvarint(data)
		first, b := binary.Varint(data[max(a, 0):])
		second, c := binary.Varint(data[max(a, 0)+max(b, 0):])
		if min(a, b, c) <= 0 || a+b+c == len(data) {
			break
		}
		m.line += ident.Number(step)
		m.cursors[0] += ident.Millis(first)
		m.cursors[1] = m.cursors[0] + ident.Millis(second)
		m.purpose = data[a+b+c]
		members, data = append(members, m), data[a+b+c+1:]
	}
	return members
}

func blockKey(list uuid.UUID, line ident.Number) []byte {
	return binary.BigEndian.AppendUint64(list[:], uint64(line))
}

// memberCursor visits a list's members in rising order, and reads and writes each block once.
type memberCursor struct {
	tx   *store.Tx
	list uuid.UUID

	loaded  bool
	upTo    ident.Number
	members []member
	changed bool
}

// seek returns a line's member, which may be changed through the pointer if touch is then called.
func (c *memberCursor) seek(line ident.Number) (m *member, at int) {
	if !c.loaded || line > c.upTo {
		c.save()
		c.load(line)
	}
	at, found := slices.BinarySearchFunc(c.members, line, byLine)
	if !found {
		return nil, at
	}
	return &c.members[at], at
}

// load reads the block that has the line or would get it. The last block takes all numbers above it.
func (c *memberCursor) load(line ident.Number) {
	c.loaded, c.upTo, c.members = true, lastBlock, c.members[:0]
	for key, data := range blocks.Within(c.tx, c.list[:], blockKey(c.list, line)) {
		c.upTo, c.members = ident.NumberIn(key[len(c.list):]), decodeMembers(c.members, data)
		break
	}
}

// lastBlock is the number in the key of a list's last block.
const lastBlock = ^ident.Number(0)

func (c *memberCursor) touch() { c.changed = true }

func (c *memberCursor) insert(at int, m member) {
	c.members, c.changed = slices.Insert(c.members, at, m), true
}

func (c *memberCursor) delete(at int) {
	c.members, c.changed = slices.Delete(c.members, at, at+1), true
}

// save writes the block that is loaded, in even parts if it has grown too large. Call it at the end.
func (c *memberCursor) save() {
	if !c.changed {
		return
	}
	c.changed = false
	// A key must not keep a number that has left the list, since that may be erased.
	if len(c.members) == 0 || c.upTo != lastBlock && c.upTo != c.members[len(c.members)-1].line {
		blocks.Delete(c.tx, blockKey(c.list, c.upTo))
	}
	blocks.FillPages(c.tx)
	parts := (len(c.members) + maxBlock - 1) / maxBlock
	for i := range parts {
		part := c.members[i*len(c.members)/parts : (i+1)*len(c.members)/parts]
		upTo := part[len(part)-1].line
		if i == parts-1 && c.upTo == lastBlock {
			upTo = lastBlock
		}
		blocks.Put(c.tx, blockKey(c.list, upTo), encodeMembers(part))
	}
}

// membersFrom yields a list's members from a line on.
func membersFrom(tx *store.Tx, list uuid.UUID, from ident.Number) iter.Seq[member] {
	return func(yield func(member) bool) {
		var members []member
		for _, data := range blocks.Within(tx, list[:], blockKey(list, from)) {
			members = decodeMembers(members[:0], data)
			for _, m := range members {
				if m.line >= from && !yield(m) {
					return
				}
			}
		}
	}
}
