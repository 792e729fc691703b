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

func (c *FieldCounts) count(a *ident.Attach) {
	shown := uint64(a.Shows())
	c.add(FieldCounts{Attaches: 1, IMEI: shown & uint64(ident.IMEI), IMSI: shown / uint64(ident.IMSI)})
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
