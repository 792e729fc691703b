package console

import (
	"cmp"
	"encoding/base64"
	"net/http"
	"slices"

	"swapd/delivery"
	"swapd/internal/ident"
	"swapd/internal/operate/inspect"
)

// lineLink leads to a line's page from a list. The number is sealed, so that seeing it takes a look-up, which is audited.
type lineLink struct{ Masked, Sealed string }

var linkUse = []byte("line")

func (c *Console) linkTo(number ident.Number) lineLink {
	return lineLink{number.Masked(), base64.RawURLEncoding.EncodeToString(c.key.Seal([]byte(number.String()), linkUse))}
}

// asked returns the number in a form, as it was typed or from a link.
func (c *Console) asked(r *http.Request) string {
	sealed, _ := base64.RawURLEncoding.DecodeString(r.PostFormValue("link"))
	if number, err := c.key.Open(sealed, linkUse); err == nil {
		return string(number)
	}
	return r.PostFormValue("number")
}

type lineView struct {
	Asked, Problem string
	Line           *inspect.Line
	Timeline       []moment
}

// moment is one item of a timeline. One of its pointers is set.
type moment struct {
	At    ident.Millis
	Step  *inspect.Step
	Doubt *inspect.Doubt
	Event *delivery.Delivery
}

func (c *Console) line(w http.ResponseWriter, r *http.Request) error {
	view := lineView{Asked: c.asked(r)}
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
	view.Line, view.Timeline = &line, timelineOf(&line)
	return render(c, w, http.StatusOK, "line", view)
}

// timelineOf returns all that has happened to a line, newest first.
func timelineOf(line *inspect.Line) (all []moment) {
	for i, step := range line.History {
		all = append(all, moment{At: step.Time, Step: &line.History[i]})
	}
	for i, doubt := range line.Doubts {
		all = append(all, moment{At: doubt.Time, Doubt: &line.Doubts[i]})
	}
	for i, event := range line.Events {
		all = append(all, moment{At: event.Queued, Event: &line.Events[i]})
	}
	slices.SortStableFunc(all, func(a, b moment) int { return cmp.Compare(a.At, b.At) })
	slices.Reverse(all)
	return all
}
