// Package ingest takes attaches from their three kinds of source: Kafka (Feed), request bodies (Intake) and
// files (FileReader). It knows how far each Kafka partition has been read. Decoding the records is the job
// of its decode package.
//
// A bad record is counted and skipped, and never stops what follows it. An offset is stored in the same
// transaction as the state that it produced. Whatever could hide an attach (lag, a missing topic, deleted
// records, a feed that cannot be parsed) makes the feed count as stale.
package ingest

import "swapd/ingest/internal/decode"

// Dialect says how a source writes its records. The zero value reads the attach format.
type Dialect = decode.Dialect

// Cause is the kind of thing that is wrong with a record. There are few, so that metrics can count by it.
type Cause = decode.Cause
