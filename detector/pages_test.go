package detector

import (
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

func TestRowsKeepTheirBytesWhileSlabsAreMappedAhead(t *testing.T) {
	const rows = 50 * blockPages * pageEntries // The later slabs are large enough to be mapped ahead.
	var l pageList
	for s := range slot(rows) {
		l.prepareSlab()
		l.growTo(s)
		if *l.entry(s) != (entry{}) {
			t.Fatalf("row %d is not blank", s)
		}
		*l.entry(s) = blankEntry(ident.Number(s + 1))
	}
	for s := range slot(rows) {
		if got := l.entry(s).number(); got != ident.Number(s+1) {
			t.Fatalf("row %d has the number %d", s, got)
		}
	}
	require.Less(t, len(l.spare)+len(l.nextSlab), rows*entrySize/8, "memory that is not in use")
}
