package sources

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

// patchyFeed has stretches of mixed records, and runs that lack an identifier. Many of the runs are about as long as a fault.
func patchyFeed(random *rand.Rand) (attaches []ident.Attach) {
	now := ident.Millis(1e12)
	for range 12 {
		lacking, length := ident.Identifiers(random.IntN(3)), minRun-3+random.IntN(6)
		if lacking == 0 {
			length = random.IntN(3 * minRun)
		}
		for range length {
			now += ident.Millis(random.IntN(1000))
			a := ident.Attach{Device: 1, SIM: 1, Time: now, Arrived: now}
			switch roll := random.IntN(500); {
			case roll == 0:
				a.Origin = ident.Rejected
			case roll == 1:
				a.Event = ident.AddSIM
			case lacking == ident.IMEI, lacking == 0 && roll < 150:
				a.Device = 0
			case lacking == ident.IMSI, roll < 200:
				a.SIM = 0
			}
			attaches = append(attaches, a)
		}
	}
	return attaches
}

func TestASourceIsJudgedTheSameHoweverItsRecordsAreGrouped(t *testing.T) {
	const feeds = 200
	found := 0
	for seed := range uint64(feeds) {
		attaches := patchyFeed(rand.New(rand.NewPCG(seed, 1)))
		judge := func(groupSize int) (h health, lapses []Lapse) {
			for group := range slices.Chunk(attaches, groupSize) {
				lapses = append(lapses, h.accept(group, maxLag)...)
			}
			return h, lapses
		}
		wantHealth, wantLapses := judge(1)
		gotHealth, gotLapses := judge(len(attaches))
		require.Equal(t, wantHealth, gotHealth, "seed %d", seed)
		require.Equal(t, wantLapses, gotLapses, "seed %d", seed)
		found += len(wantLapses)
	}
	require.Greater(t, found, feeds)
}
