package sources

import (
	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// FieldCounts says how many of the recent attaches had each identifier. Older ones count for less and less.
type FieldCounts struct {
	Attaches uint64 `json:"attaches"`
	IMEI     uint64 `json:"withImei"`
	IMSI     uint64 `json:"withImsi"`
}

// recentAttaches is the count past which all three are halved.
const recentAttaches = 2000

func countsOf(a *ident.Attach) FieldCounts {
	shown := uint64(a.Shows())
	return FieldCounts{Attaches: 1, IMEI: shown & uint64(ident.IMEI), IMSI: shown / uint64(ident.IMSI)}
}

func (c *FieldCounts) add(later FieldCounts) {
	*c = FieldCounts{c.Attaches + later.Attaches, c.IMEI + later.IMEI, c.IMSI + later.IMSI}
	if c.Attaches > recentAttaches {
		*c = FieldCounts{c.Attaches / 2, c.IMEI / 2, c.IMSI / 2}
	}
}

// IMEIShare returns the percentage that had an IMEI, and IMSIShare that with an IMSI.
func (c FieldCounts) IMEIShare() int { return c.percent(c.IMEI) }

// IMSIShare is as IMEIShare.
func (c FieldCounts) IMSIShare() int { return c.percent(c.IMSI) }

func (c FieldCounts) percent(part uint64) int {
	return int((100*part + c.Attaches/2) / max(1, c.Attaches))
}

func (c *FieldCounts) pack(f *store.Fields) {
	store.Number(f, &c.Attaches)
	store.Number(f, &c.IMEI)
	store.Number(f, &c.IMSI)
}

// fieldRun follows one identifier in a probe's attaches.
type fieldRun struct {
	// With counts those that had it, and Lacking the latest ones, if they did not.
	With    uint64 `json:"with"`
	Lacking uint64 `json:"lacking"`
}

func (r *fieldRun) count(has bool) {
	if has {
		r.add(fieldRun{With: 1})
	} else {
		r.add(fieldRun{Lacking: 1})
	}
}

func (r *fieldRun) add(later fieldRun) {
	if later.With > 0 {
		r.Lacking = 0
	}
	r.With += later.With
	r.Lacking += later.Lacking
}

// isLost applies the test that sources get. attaches is how many the probe has sent in all.
func (r *fieldRun) isLost(attaches uint64) bool {
	t := trait{With: int64(r.With), Without: int64(attaches - r.With - r.Lacking), Lacking: run{Length: int64(r.Lacking)}}
	return t.isLost(false)
}

// Lost names the identifiers that the probe used to send, and no longer does.
func (c ProbeCount) Lost() (names []string) {
	if c.IMEI.isLost(c.Accepted) {
		names = append(names, "IMEI")
	}
	if c.IMSI.isLost(c.Accepted) {
		names = append(names, "IMSI")
	}
	return names
}
