package console

import (
	"errors"
	"net/http"
	"slices"
	"strconv"

	"swapd/detector"
	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/operate/inspect"
	"swapd/internal/trust"
	"swapd/internal/trust/sources"
)

type feedView struct {
	inspect.Status
	Sources []sourceRow
	Doubted []doubtRow
	Lapses  []sources.Lapse
}

// sourceRow is a source, a partition that has sent nothing, or both.
type sourceRow struct {
	sources.SourceStatus
	Partition *ingest.PartitionStatus
}

// Trouble says what is wrong with it, if anything.
func (row sourceRow) Trouble() string {
	if row.Partition != nil && row.Partition.Trouble != "" {
		return row.Partition.Trouble
	}
	return row.Fault
}

type doubtRow struct {
	detector.Doubt
	Line lineLink
}

func (c *Console) feed(w http.ResponseWriter, _ *http.Request) error {
	status, statusErr := c.config.Status()
	doubted, err := c.config.Lines.Doubted(shownDoubts)
	if err = errors.Join(statusErr, err); err != nil {
		return err
	}
	view := feedView{Status: status, Sources: sourceRows(status.Status)}
	for _, line := range doubted {
		view.Doubted = append(view.Doubted, doubtRow{line.Doubt, c.linkTo(line.Number)})
	}
	for _, lapse := range c.config.Lapses() {
		if ident.Now().Sub(lapse.Ended) <= trust.LongestWindow {
			view.Lapses = append(view.Lapses, lapse)
		}
	}
	return render(c, w, http.StatusOK, "feed", view)
}

// sourceRows joins partitions with what is known of them as sources. Those in trouble come first.
func sourceRows(feed ingest.Status) (rows []sourceRow) {
	placeOf := map[string]int{}
	for i, p := range feed.Partitions {
		name := p.Topic + "/" + strconv.Itoa(int(p.Partition))
		placeOf[name] = len(rows)
		rows = append(rows, sourceRow{sources.SourceStatus{Name: name}, &feed.Partitions[i]})
	}
	for _, source := range feed.Sources {
		if i, isPartition := placeOf[source.Name]; isPartition {
			rows[i].SourceStatus = source
		} else {
			rows = append(rows, sourceRow{SourceStatus: source})
		}
	}
	slices.SortStableFunc(rows, func(a, b sourceRow) int { return min(1, len(b.Trouble())) - min(1, len(a.Trouble())) })
	return rows
}

func (c *Console) rejects(w http.ResponseWriter, _ *http.Request) error {
	latest, err := c.config.Rejects()
	if err != nil {
		return err
	}
	return render(c, w, http.StatusOK, "rejects", struct {
		ByCause map[ingest.Cause]uint64
		Latest  []ingest.Reject
	}{c.config.Counts().Rejected, latest[:min(len(latest), shownRejects)]})
}
