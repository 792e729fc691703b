package detector

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

// anySighting returns one of three SIMs and three phones, or of fewer fields. A few have marks that are rare.
func anySighting(random *rand.Rand, at ident.Millis) sighting {
	s := sighting{at: at, device: ident.Device(random.IntN(4)), sim: ident.SIM(random.IntN(4))}
	s.marks = marks(random.Uint32()) & (continuous | standsIn | outOfOrder)
	if random.IntN(12) == 0 {
		s.marks = marks(random.Uint32())
	}
	return s
}

func TestABookmarkChangesNoVerdict(t *testing.T) {
	overlap := hour(5) - hour(0)
	random, held := rand.New(rand.NewPCG(1, 7)), 0
	marked := rules{overlap: overlap, bookmark: new(bookmark)}
	for round := range 1000 {
		var l line
		for h := range 2*afterBookmark + random.IntN(afterBookmark) {
			l = append(l, anySighting(random, hour(2*h)))
			if round%10 == 0 { // A baseline of phones alone.
				l[h].sim, l[h].marks = 0, deviceStartUnknown
			}
		}
		for range 20 {
			i := len(l) - 1 - random.IntN(min(len(l), afterBookmark+2))
			l[i] = anySighting(random, l[i].at)
			if random.IntN(4) == 0 { // The bookmark has to move up.
				l = append(l, anySighting(random, hour(2*len(l))))
			}
			judged := l[:len(l)-random.IntN(2)]
			marked.provisions = nil
			if random.IntN(10) == 0 {
				marked.provisions = provisions{{At: hour(random.IntN(40)), Event: ident.ReplaceSIM, SIM: 1}}
			}
			if marked.bookmark.holdsFor(judged) {
				held++
			}

			plain := rules{overlap: overlap, provisions: marked.provisions}
			require.Equal(t, plain.judge(judged), marked.judge(judged))
			require.True(t, slices.Equal(plain.sims, marked.sims) && plain.ending(0).equals(marked.ending(0)))
			dropRedundant(slices.Clone(judged), marked.verdicts) // It writes to them.
		}
	}
	require.Greater(t, held, 5000)
}
