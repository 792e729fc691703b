package inspect

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/trust/sources"
)

func TestADiskIsAProblemBeforeAWriteHasFailed(t *testing.T) {
	for _, c := range []struct {
		free, file int64
		want       int
	}{{0, 1 << 20, 1}, {300 << 20, 1 << 20, 0}, {300 << 20, 10 << 30, 1}} {
		var all problems
		all.addDisk(&Status{FreeBytes: &c.free, FileBytes: c.file})
		require.Len(t, all, c.want)
	}
}

func TestEveryFaultOfTheFeedIsListedButNotEveryPartition(t *testing.T) {
	feed := ingest.Status{Gaps: []ingest.Gap{{Partition: "attach/0", What: "lost"}}}
	for i := range 256 {
		feed.Sources = append(feed.Sources, sources.SourceStatus{Name: fmt.Sprint("attach/", i), Fault: "silent"})
	}
	feed.Probes = []sources.ProbeStatus{
		{Name: "good", ProbeCount: sources.ProbeCount{LastHeard: ident.Now()}},
		{Name: "quiet", ProbeCount: sources.ProbeCount{LastHeard: ident.Now().Add(-time.Hour)}},
	}
	var all problems
	all.addFeed(&feed, errors.New("behind"))
	all.addProbes(&feed)
	require.Regexp(t, `gap in attach/0.*behind.*source attach/4.*251 more.*missing probe quiet`, fmt.Sprint(all))
	require.Len(t, all, 9)
}

func TestTheClientsWhoseRequestsAreCountedApartAreBounded(t *testing.T) {
	var traffic Traffic
	for i := range 2 * maxCountedClients {
		traffic.Count(fmt.Sprint(i), 200)
	}
	traffic.Count("", 401)
	traffic.Count("0", 503)
	counted := traffic.ByClient()
	require.Len(t, counted, maxCountedClients+2)
	require.Equal(t, []Requests{{Answered: 1, Failed: 1}, {Rejected: 1}}, []Requests{counted["0"], counted[NoClient]})
}
