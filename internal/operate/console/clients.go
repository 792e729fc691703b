package console

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"swapd/delivery"
	"swapd/internal/operate/inspect"
	"swapd/subscriptions"
)

// recentMinutes is the stretch over which a client's rates are taken.
const recentMinutes = 15

// clientRow is a client with its recent rates.
type clientRow struct {
	inspect.ClientSummary
	RequestsPerMinute float64
	ErrorPercent      float64
	// Trouble has the reasons to look at it.
	Trouble []string
}

func (c *Console) rowOf(client inspect.ClientSummary) clientRow {
	h, now := c.activity.ofClient(client.Client), time.Now()
	recent := h.sum(minuteOf(now)+1-recentMinutes, minuteOf(now)+1)
	row := clientRow{
		ClientSummary:     client,
		RequestsPerMinute: float64(recent[requests]) / min(max(now.Sub(c.activity.began).Minutes(), 1), recentMinutes),
		ErrorPercent:      100 * float64(recent[requestErrors]) / float64(max(1, recent[requests])),
	}
	if client.Dead > 0 {
		row.Trouble = append(row.Trouble, humanize.Comma(client.Dead)+" dead "+english.PluralWord(int(client.Dead), "letter", ""))
	}
	if client.IsLate() {
		row.Trouble = append(row.Trouble, "an event has waited for "+formatDuration(client.Oldest))
	} else if client.Pending > 0 && recent[failedAttempts] > recent[deliveries] {
		row.Trouble = append(row.Trouble, "deliveries are failing")
	}
	const manyErrors, highPercent = 10, 25
	if recent[requestErrors] >= manyErrors && row.ErrorPercent >= highPercent {
		row.Trouble = append(row.Trouble, fmt.Sprintf("%.0f%% of requests get errors", row.ErrorPercent))
	}
	return row
}

// clientRows puts those in trouble first.
func (c *Console) clientRows(clients []inspect.ClientSummary) (rows []clientRow) {
	for _, client := range clients {
		rows = append(rows, c.rowOf(client))
	}
	slices.SortStableFunc(rows, func(a, b clientRow) int { return cmp.Compare(len(b.Trouble), len(a.Trouble)) })
	return rows
}

func (c *Console) clients(w http.ResponseWriter, _ *http.Request) error {
	now, err := c.sample()
	if err != nil {
		return err
	}
	return render(c, w, http.StatusOK, "clients", c.clientRows(now.clients))
}

type clientView struct {
	Row      clientRow
	Client   inspect.Client
	Charts   charts
	Latest   []subscriptionRow
	Replayed string
}

type subscriptionRow struct {
	*subscriptions.Subscription
	Link lineLink
	Host string
}

func (c *Console) client(w http.ResponseWriter, r *http.Request) error {
	if _, err := c.sample(); err != nil {
		return err
	}
	name := r.FormValue("name")
	client, known, err := c.config.Clients.Read(name)
	if err != nil {
		return err
	} else if !known {
		c.notice(w, http.StatusNotFound, "No such client", "No client of that name is registered, or has made a request since this node started.")
		return nil
	}
	view := clientView{
		Row: c.rowOf(client.ClientSummary), Client: client, Replayed: replayedIn(r),
		Charts: c.activity.draw(c.activity.ofClient(name), spanOf(r), time.Now(), clientCharts),
	}
	for i, sub := range client.Latest {
		view.Latest = append(view.Latest, subscriptionRow{&client.Latest[i], c.linkTo(sub.Line), c.config.Outbox.Current(name, sub.Sink).Host})
	}
	for i, list := range client.Watchlists {
		client.Watchlists[i].Sink = c.config.Outbox.Current(name, list.Sink)
	}
	return render(c, w, http.StatusOK, "client", view)
}

type subscriptionView struct {
	ID, Replayed             string
	Dead, Pending, Delivered []delivery.Delivery
}

// subscription shows the events of a subscription or a watchlist.
func (c *Console) subscription(w http.ResponseWriter, r *http.Request) error {
	view := subscriptionView{ID: strings.TrimSpace(r.FormValue("id")), Replayed: replayedIn(r)}
	if view.ID == "" {
		http.Redirect(w, r, Path+"clients", http.StatusSeeOther)
		return nil
	}
	all, err := c.config.Outbox.Deliveries(delivery.Filter{Subscription: view.ID}, false, shownDeliveries)
	if err != nil {
		return err
	}
	for _, d := range all {
		switch d.State {
		case delivery.Dead:
			view.Dead = append(view.Dead, d)
		case delivery.Pending:
			view.Pending = append(view.Pending, d)
		default:
			view.Delivered = slices.Insert(view.Delivered, 0, d)
		}
	}
	return render(c, w, http.StatusOK, "subscription", view)
}

func replayedIn(r *http.Request) string {
	if count, err := strconv.Atoi(r.FormValue("replayed")); err == nil {
		return strconv.Itoa(count)
	}
	return ""
}

// replay queues the dead letters of one client or one subscription again, and goes back to its page.
func (c *Console) replay(w http.ResponseWriter, r *http.Request) error {
	if err := r.ParseForm(); err != nil {
		return err
	}
	form := r.PostForm
	filter := delivery.Filter{Client: form.Get("client"), Endpoint: form.Get("endpoint"), Subscription: form.Get("id"), IDs: form["event"]}
	if filter.Client == "" && filter.Subscription == "" {
		c.notice(w, http.StatusBadRequest, "Choose a client", "Dead letters are replayed for one client at a time, from its page.")
		return nil
	}
	count, err := c.config.Outbox.Replay(filter)
	if err != nil {
		return err
	}
	back := "client?name=" + url.QueryEscape(filter.Client)
	if filter.Client == "" {
		back = "subscriptions?id=" + url.QueryEscape(filter.Subscription)
	}
	http.Redirect(w, r, Path+back+"&replayed="+strconv.Itoa(count), http.StatusSeeOther)
	return nil
}
