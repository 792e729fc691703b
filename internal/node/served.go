package node

import (
	"errors"
	"path/filepath"

	"swapd/internal/storage/store"
)

// lastServed holds what a later start, or a command on the stopped folder, must know of how it was served.
const lastServed = store.Table[served]("node")

var servedKey = []byte("settings")

type served struct {
	SIMOverlapMillis int64  `json:"simOverlapMillis"`
	KeyFile          string `json:"keyFile,omitzero"`
	// FromKafka stays set once the folder has been fed from a broker, other than the demo's.
	FromKafka bool `json:"fromKafka,omitzero"`
}

var errUnfed = errors.New("this data folder was fed from Kafka: start with --brokers, or with --max-lag 0 if Kafka no longer feeds it")

// remember writes only what has changed, so that a node whose disk is full still starts and answers.
func remember(db *store.DB, c *Config) error {
	before, ok, err := lastServed.Read(db, servedKey)
	now := served{SIMOverlapMillis: c.SIMOverlap.Milliseconds(), FromKafka: before.FromKafka || len(c.Brokers) > 0 && !c.IsDemo}
	if c.KeyFile != "" {
		now.KeyFile, _ = filepath.Abs(c.KeyFile)
	}
	if err != nil || ok && before == now {
		return err
	}
	return db.Update(func(tx *store.Tx) error { lastServed.Put(tx, servedKey, now); return nil })
}
