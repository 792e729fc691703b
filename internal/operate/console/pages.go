package console

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"swapd/delivery"
	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/operate/inspect"
)

type overview struct {
	inspect.Status
	Charts []chart
	Swaps  []recentSwap
	IsDemo bool
}

func (c *Console) overview(page string) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, _ *http.Request) error {
		status, err := c.config.Status()
		if err != nil {
			return err
		}
		charts, swaps := c.activity.view()
		return render(c, w, http.StatusOK, page, overview{status, charts, swaps, c.SwapPhone != nil})
	}
}

type lineView struct {
	Asked, Problem string
	Line           *inspect.Line
}

func (c *Console) line(w http.ResponseWriter, r *http.Request) error {
	view := lineView{Asked: r.PostFormValue("number")}
	if view.Asked == "" {
		return render(c, w, http.StatusOK, "line", view)
	}
	number, err := ident.ParseNumber([]byte(view.Asked), c.config.CountryCode)
	if err != nil {
		view.Problem = "Write the number in international form, such as +447700900123."
		return render(c, w, http.StatusBadRequest, "line", view)
	}
	line, err := c.config.Line(r.Context(), number)
	if err != nil {
		return err
	}
	slices.Reverse(line.History)
	view.Line = &line
	return render(c, w, http.StatusOK, "line", view)
}

type subscriptionsView struct {
	inspect.Status
	Subscription, Replayed string
	ByState                map[string][]delivery.Delivery
}

func (c *Console) subscriptions(w http.ResponseWriter, r *http.Request) (err error) {
	view := subscriptionsView{Subscription: strings.TrimSpace(r.FormValue("id")), ByState: map[string][]delivery.Delivery{}}
	if count, err := strconv.Atoi(r.FormValue("replayed")); err == nil {
		view.Replayed = strconv.Itoa(count)
	}
	if view.Status, err = c.config.Status(); err != nil {
		return err
	}
	all, err := c.config.Outbox.Deliveries(delivery.Filter{Subscription: view.Subscription}, false, shownDeliveries)
	if err != nil {
		return err
	}
	for _, d := range all {
		view.ByState[d.State] = append(view.ByState[d.State], d)
	}
	slices.Reverse(view.ByState["delivered"])
	return render(c, w, http.StatusOK, "subscriptions", view)
}

func (c *Console) replay(w http.ResponseWriter, r *http.Request) error {
	if err := r.ParseForm(); err != nil {
		return err
	}
	filter := delivery.Filter{IDs: r.PostForm["event"], Subscription: r.PostForm.Get("id")}
	count, err := c.config.Outbox.Replay(filter)
	if err == nil {
		query := url.Values{"id": {filter.Subscription}, "replayed": {strconv.Itoa(count)}}
		http.Redirect(w, r, Path+"subscriptions?"+query.Encode(), http.StatusSeeOther)
	}
	return err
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
