package console

import (
	"net/http"
	"slices"
	"time"

	"swapd/internal/operate/inspect"
)

type overview struct {
	inspect.Status
	Charts charts
	// InTrouble has the clients that need a look.
	InTrouble []clientRow
	Swaps     []recentSwap
	IsDemo    bool
}

// MayMiss reports whether queries are answered although swaps may be missed.
func (o overview) MayMiss() bool {
	return slices.ContainsFunc(o.Problems, func(p inspect.Problem) bool { return p.Effect == inspect.Missing })
}

func (c *Console) overview(page string) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		now, err := c.sample()
		if err != nil {
			return err
		}
		return render(c, w, http.StatusOK, page, overview{
			Status:    now.status,
			Charts:    c.activity.draw(c.activity.ofNode(), spanOf(r), time.Now(), nodeCharts),
			InTrouble: slices.DeleteFunc(c.clientRows(now.clients), func(row clientRow) bool { return len(row.Trouble) == 0 }),
			Swaps:     c.swaps.newestFirst(),
			IsDemo:    c.SwapPhone != nil,
		})
	}
}

func (c *Console) swap(w http.ResponseWriter, r *http.Request) error {
	if c.SwapPhone == nil {
		http.NotFound(w, r)
		return nil
	}
	err := c.SwapPhone(r.Context())
	if err == nil {
		http.Redirect(w, r, Path, http.StatusSeeOther)
	}
	return err
}
