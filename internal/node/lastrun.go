package node

import (
	"errors"
	"path/filepath"

	"swapd/internal/storage/store"
)

// lastRuns holds the settings of the last run that a later start, or a command on the stopped folder, needs to
// know.
const lastRuns = store.Table[lastRun]("node")

var lastRunKey = []byte("settings")

type lastRun struct {
	SIMOverlapMillis int64  `json:"simOverlapMillis"`
	KeyFile          string `json:"keyFile,omitzero"`
	// JoinsByIMSI lets an import into the stopped folder find lines by their SIMs, as the server does.
	JoinsByIMSI bool `json:"joinsByImsi,omitzero"`
	// EventsTopic makes such an import queue its swaps for that topic.
	EventsTopic string `json:"eventsTopic,omitzero"`
	// FromKafka stays set once the folder has been fed from a broker, other than the demo's.
	FromKafka bool `json:"fromKafka,omitzero"`
}

var errNoBrokers = errors.New("this data folder was fed from Kafka: start with --brokers, or with --max-lag 0 if Kafka no longer feeds it")

// saveLastRun writes only what has changed, so that a node whose disk is full still starts and answers.
func saveLastRun(db *store.DB, c *Config) error {
	before, ok, err := lastRuns.Read(db, lastRunKey)
	now := lastRun{SIMOverlapMillis: c.SIMOverlap.Milliseconds(), JoinsByIMSI: c.simWait() > 0, FromKafka: before.FromKafka || len(c.Brokers) > 0 && !c.IsDemo}
	now.EventsTopic = c.EventsTopic
	if c.KeyFile != "" {
		now.KeyFile, _ = filepath.Abs(c.KeyFile)
	}
	if err != nil || ok && before == now {
		return err
	}
	return db.Update(func(tx *store.Tx) error {
		lastRuns.Put(tx, lastRunKey, now)
		return nil
	})
}
