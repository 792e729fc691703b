package ingest

import (
	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/storage/store"
)

// position is what is stored for a partition.
type position struct {
	broker.Cursor
	TopicID [16]byte `json:"topicId"`
	// Each of these is set while the latest records have all been rejected, or have all lacked that identifier.
	Rejected rereadPoint `json:"rejected,omitzero"`
	NoIMEI   rereadPoint `json:"noImei,omitzero"`
	NoIMSI   rereadPoint `json:"noImsi,omitzero"`
	// RereadTo is where reading had got to when it last went back.
	RereadTo int64 `json:"rereadTo,omitzero"`
}

// rereadPoint records where a run of bad records began, and the fingerprint of the dialect that they were read in.
type rereadPoint struct {
	From    int64  `json:"from"`
	Dialect string `json:"dialect"`
}

// start begins a run, unless one has begun.
func (p *rereadPoint) start(offset int64, fingerprint string) {
	if p.Dialect == "" {
		*p = rereadPoint{offset, fingerprint}
	}
}

// rewind moves back to the records that were read under other flags, and that the present ones may make more of.
// lacking names the identifiers that those records should have had.
func (p *position) rewind(dialect Dialect, lacking ident.Identifiers) {
	runs := []rereadPoint{p.Rejected}
	if lacking&ident.IMEI != 0 {
		runs = append(runs, p.NoIMEI)
	}
	if lacking&ident.IMSI != 0 {
		runs = append(runs, p.NoIMSI)
	}
	for _, run := range runs {
		if run.Dialect != "" && run.Dialect != dialect.Fingerprint() && run.From < p.Offset {
			*p = position{Cursor: broker.CursorAt(run.From), TopicID: p.TopicID, RereadTo: max(p.RereadTo, p.Offset)}
		}
	}
}

func positionKey(p broker.Partition) []byte {
	return append(store.Name(p.Topic), store.Uint(uint64(p.Index))...)
}
