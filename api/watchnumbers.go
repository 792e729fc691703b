package api

import (
	"bytes"
	"cmp"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"swapd/detector"
	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/operate/audit"
	"swapd/internal/parse/sheet"
	"swapd/subscriptions"
)

const (
	maxNumbersPerRequest  = 100_000
	defaultNumbersPerPage = 1000
	// maxQuoted is how much of a bad number is shown in the response.
	maxQuoted = 40
)

var errTooManyNumbers = camara.Fail(http.StatusRequestEntityTooLarge, "PAYLOAD_TOO_LARGE", "the request is over the limit of 100,000 numbers")

// numberChange is a request to change a watchlist's numbers, as far as it has been accepted.
type numberChange struct {
	add, remove []givenNumber
	rejected    []rejectedNumber
}

// givenNumber is a number, and where the request has it.
type givenNumber struct {
	// Line is that of a file. Index is the place in add or remove, from 0.
	Line  int    `json:"line,omitzero"`
	Index *int   `json:"index,omitzero"`
	Text  string `json:"phoneNumber"`

	number ident.Number
}

type rejectedNumber struct {
	givenNumber
	Code   string `json:"code"`
	Reason string `json:"reason"`
}

func (n *numberChange) reject(given givenNumber, why error) {
	e, ok := errors.AsType[*camara.Error](why)
	if !ok {
		e = camara.Invalid(why.Error())
	}
	given.Text = given.Text[:min(len(given.Text), maxQuoted)]
	n.rejected = append(n.rejected, rejectedNumber{given, e.Code, e.Message})
}

func numbersOf(given []givenNumber) []ident.Number {
	numbers := make([]ident.Number, len(given))
	for i, g := range given {
		numbers[i] = g.number
	}
	return numbers
}

func (a watchlistAPI) changeNumbers(c *camara.Call) error {
	w, err := a.Subscriptions.Watchlist(c.Request().Context(), c.Grant.Client, c.Param("name"))
	if err != nil {
		return err
	}
	if err := requireForKinds(c, w.Kinds(), subscriptions.CreateScope); err != nil {
		return err
	}
	change, err := a.readChange(c)
	if err != nil {
		return err
	}
	if err := cmp.Or(a.stillAllowed(c, w.Kinds()), a.screen(c, &w, &change)); err != nil {
		return err
	}
	add, remove := numbersOf(change.add), numbersOf(change.remove)
	changed, err := a.Subscriptions.ChangeNumbers(&w, slices.Clone(add), slices.Clone(remove), c.Grant.Purpose)
	if err != nil {
		return err
	}
	a.auditEach(c, "watch", add)
	a.auditEach(c, "unwatch", remove)
	if w, err = a.Subscriptions.Watchlist(c.Request().Context(), w.Client, w.Name); err != nil {
		return err
	}
	return camara.Respond(c, http.StatusOK, struct {
		Added    int              `json:"added"`
		Removed  int              `json:"removed"`
		Count    int64            `json:"count"`
		Rejected []rejectedNumber `json:"rejected"`
	}{changed.Added, changed.Removed, w.Size, change.rejected})
}

func (a watchlistAPI) auditEach(c *camara.Call, outcome string, lines []ident.Number) {
	entries := make([]audit.Entry, len(lines))
	for i, line := range lines {
		entries[i] = auditEntry(c, c.Request().Method+" "+c.Path(), line, http.StatusOK, outcome)
	}
	a.Audit.RecordMany(c.Request().Context(), entries)
}

// screen rejects the numbers that may not be watched.
func (a watchlistAPI) screen(c *camara.Call, w *subscriptions.Watchlist, change *numberChange) error {
	leaving := map[ident.Number]bool{}
	for _, given := range change.remove {
		leaving[given.number] = true
	}
	stale, kinds := a.Trust.Fresh() != nil, w.Kinds()
	accepted := change.add[:0]
	for _, given := range change.add {
		why := a.mayWatch(c, kinds, given.number, stale)
		if leaving[given.number] {
			return camara.Invalid("a number is in both add and remove")
		}
		if _, isRefusal := errors.AsType[*camara.Error](why); why != nil && !isRefusal {
			return why
		}
		if why != nil {
			change.reject(given, why)
		} else {
			accepted = append(accepted, given)
		}
	}
	change.add = accepted
	return nil
}

func (a watchlistAPI) mayWatch(c *camara.Call, kinds []detector.Kind, line ident.Number, stale bool) error {
	if err := a.Coverage.Excludes(line); err != nil {
		return err
	}
	_, known := a.Lines.Latest(line, detector.SIM)
	if err := a.Coverage.Foreign(line, known); err != nil && stale {
		return errStale // It may have been ported in.
	} else if err != nil {
		return err
	}
	for _, kind := range kinds {
		if _, err := c.ConsentTo(subscriptions.API(kind), line); err != nil {
			return err
		}
	}
	return nil
}

// readChange reads JSON, or else a table of numbers, which are added unless the query says action=remove.
func (a watchlistAPI) readChange(c *camara.Call) (change numberChange, err error) {
	parameters, err := readQuery(c, "action")
	if err != nil {
		return change, err
	}
	body, err := c.BulkOf(`{"add": […], "remove": […]}, or a CSV file of numbers`)
	if err != nil {
		return change, err
	}
	start := bytes.TrimLeft(body, "\ufeff \t\r\n")
	isJSON := bytes.HasPrefix(start, []byte("{")) || bytes.HasPrefix(start, []byte("["))
	switch action := parameters.Get("action"); {
	case isJSON && action == "":
		return readNumbersJSON(c, start)
	case isJSON || action != "" && action != "add" && action != "remove":
		return change, camara.Invalid("action must be add or remove, and is only for a CSV file")
	case action == "remove":
		change.remove, err = a.readNumbersTable(body, &change)
	default:
		change.add, err = a.readNumbersTable(body, &change)
	}
	return change, err
}

func readNumbersJSON(c *camara.Call, body []byte) (change numberChange, err error) {
	if bytes.Count(body, []byte(",")) > 2*maxNumbersPerRequest {
		return change, errTooManyNumbers
	}
	request, err := camara.ParseList[struct {
		Add    []jsontext.Value `json:"add"`
		Remove []jsontext.Value `json:"remove"`
	}](body)
	switch {
	case err != nil:
		return change, err
	case request.Add == nil && request.Remove == nil:
		return change, camara.Invalid("add or remove is required")
	case len(request.Add)+len(request.Remove) > maxNumbersPerRequest:
		return change, errTooManyNumbers
	}
	read := func(values []jsontext.Value) (accepted []givenNumber) {
		for i, value := range values {
			given := givenNumber{Index: &i}
			var err error
			if given.Text, given.number, err = numberIn(c, value); err != nil {
				change.reject(given, err)
			} else {
				accepted = append(accepted, given)
			}
		}
		return accepted
	}
	change.add, change.remove = read(request.Add), read(request.Remove)
	return change, nil
}

// numberIn reads one item of a list of phone numbers.
func numberIn(c *camara.Call, value jsontext.Value) (text string, number ident.Number, err error) {
	unquoted, err := jsontext.AppendUnquote(nil, value)
	if err != nil {
		return string(value), 0, camara.Invalid("phoneNumber must be a string")
	}
	number, err = c.Number(string(unquoted))
	return string(unquoted), number, err
}

func (a watchlistAPI) readNumbersTable(body []byte, change *numberChange) (accepted []givenNumber, err error) {
	rows, err := sheet.Numbers(body)
	if err != nil {
		return nil, forClient(err)
	}
	for row, err := range rows {
		if err != nil {
			return nil, forClient(err)
		}
		if len(accepted)+len(change.rejected) == maxNumbersPerRequest {
			return nil, errTooManyNumbers
		}
		given := givenNumber{Line: row.Line}
		if len(row.Cells) > 0 {
			given.Text = string(row.Cells[0])
		}
		if err = row.Err; err == nil {
			given.number, err = sheet.Phone(row.Cells[0], a.Intake.Dialect.CountryCode)
		}
		if err == nil && !strings.Contains(given.Text, "+") && !a.isPlausible(given.number) {
			err = errors.New("no country has such a number: write it with its + and country code, in a column of text")
		}
		if err != nil {
			change.reject(given, forClient(err))
		} else {
			accepted = append(accepted, given)
		}
	}
	return accepted, nil
}

// isPlausible guards against a national number whose leading 0 a spreadsheet has dropped. Its real line would go unwatched.
func (a watchlistAPI) isPlausible(number ident.Number) bool {
	_, known := a.Lines.Latest(number, detector.SIM)
	return known || sheet.IsPossible(number)
}

// flagAdvice matches the end of a file's error that advises on the operator's flags, which a client cannot set.
var flagAdvice = regexp.MustCompile(`[:;,] [^:;,]*--[a-z].*$`)

func forClient(err error) error { return camara.Invalid(flagAdvice.ReplaceAllString(err.Error(), "")) }

func (a watchlistAPI) listNumbers(c *camara.Call) error {
	w, err := a.inPath(c)
	if err != nil {
		return err
	}
	parameters, err := readQuery(c, "after", "limit")
	if err != nil {
		return err
	}
	limit, err := parameters.integer("limit", defaultNumbersPerPage, maxNumbersPerRequest)
	if err != nil {
		return err
	}
	var after ident.Number
	if text := strings.TrimSpace(parameters.Get("after")); text != "" {
		if after, err = ident.ParseE164("+" + strings.TrimPrefix(text, "+")); err != nil {
			return camara.Invalid("after must be the next of an earlier response")
		}
	}
	numbers, err := a.Subscriptions.Numbers(&w, after, limit+1)
	if err != nil {
		return err
	}
	var next string
	if len(numbers) > limit {
		numbers = numbers[:limit]
		next = numbers[limit-1].String()[1:] // Without its +, which a URL would have to encode.
	}
	return camara.Respond(c, http.StatusOK, struct {
		Numbers []ident.Number `json:"numbers"`
		Next    string         `json:"next,omitzero"`
	}{numbers, next})
}
