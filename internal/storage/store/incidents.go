package store

import (
	"encoding/binary"
	"hash/fnv"
	"os"
	"slices"

	bolt "go.etcd.io/bbolt"

	"swapd/internal/ident"
)

// Incident is something that happened to the file as a whole, and may have cost it writes that were acknowledged.
// It stays in the file until it is cleared.
type Incident string

// The incidents.
const (
	// RolledBack says that the newer of bbolt's two meta pages was damaged, so the last commit is gone.
	RolledBack Incident = "rolled-back"
	// Restored says that the file came from a backup.
	Restored Incident = "restored"
)

// IncidentRecord says when an incident was found, and which format the file had then.
type IncidentRecord struct {
	Time   ident.Millis `json:"time"`
	Format int          `json:"format"`
}

const incidents = Table[IncidentRecord]("incidents")

// Read returns the record of the incident, if the file has one.
func (i Incident) Read(db *DB) (IncidentRecord, bool, error) { return incidents.Read(db, []byte(i)) }

// Clear removes the record.
func (i Incident) Clear(tx *Tx) { incidents.Delete(tx, []byte(i)) }

func (i Incident) record(db *DB) error {
	return db.Update(func(tx *Tx) error {
		version, _ := format.Get(tx, formatKey)
		incidents.Put(tx, []byte(i), IncidentRecord{ident.Now(), version})
		return nil
	})
}

// The layout of a bbolt meta page: a page header, then fields that end in the transaction id and an FNV-1a checksum.
const (
	metaAt     = 16
	txidAt     = 48
	checksumAt = 56
	metaSize   = 64
)

// lostLastCommit reports whether bbolt has fallen back to the older meta page, which it does without a word. It must
// be called before the first write, which replaces the damaged page.
func (db *DB) lostLastCommit() (bool, error) {
	var current uint64
	if err := db.bolt.View(func(tx *bolt.Tx) error {
		current = uint64(tx.ID())
		return nil
	}); err != nil {
		return false, err
	}
	file, err := os.Open(db.bolt.Path())
	if err != nil {
		return false, err
	}
	defer func() { _ = file.Close() }()
	// Commits write to the two pages by turns. After a restore they may be the other way round, so both are looked at.
	var pages [2][]byte
	for i := range pages {
		pages[i] = make([]byte, metaSize)
		if _, err := file.ReadAt(pages[i], int64(i)*int64(db.bolt.Info().PageSize)+metaAt); err != nil {
			return false, err
		}
	}
	if isWhole(pages[0]) && isWhole(pages[1]) {
		return false, nil
	}
	other := pages[(current+1)%2]
	txid := binary.NativeEndian.Uint64(other[txidAt:])
	// The damage may be in the id itself. Unless the page is clearly the older one, it is taken for the newer.
	isOlder := isValidAs(other, current-1) || txid == current-1 && !isValidAs(other, current+1)
	return !isOlder, nil
}

func isWhole(meta []byte) bool { return isValidAs(meta, binary.NativeEndian.Uint64(meta[txidAt:])) }

// isValidAs reports whether a meta page would pass its checksum if it had a transaction id.
func isValidAs(meta []byte, txid uint64) bool {
	sum := fnv.New64a()
	_, _ = sum.Write(binary.NativeEndian.AppendUint64(slices.Clone(meta[:txidAt]), txid))
	return sum.Sum64() == binary.NativeEndian.Uint64(meta[checksumAt:])
}
