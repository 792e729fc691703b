package detector

import (
	"cmp"
	"slices"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
)

// Step is one sighting or provisioning record in a line's history, with the reason why it was or was not a swap.
type Step struct {
	At     ident.Millis
	Device ident.Device
	SIM    ident.SIM
	// Event is set for a provisioning record.
	Event   ident.SIMEvent
	Reasons [len(kinds)]Reason // By Kind.
}

// readLine returns a line's sightings, and rules that hold its provisioning.
func (d *Detector) readLine(tx *store.Tx, e *snapshot) (line, *rules) {
	r := d.newRules()
	r.provisions = readProvisions(tx, e.slot, &e.entry)
	return readLongHistory(tx, nil, &e.entry).with(e.recent), &r
}

// History returns what is kept of a line, oldest first.
func (d *Detector) History(number ident.Number) (steps []Step, err error) {
	// The file may be one commit newer than the entry. Merging the two is then the same as reading the entry's
	// records a second time, which changes no result.
	e := d.table.readRecent(number, nil)
	err = d.db.View(func(tx *store.Tx) error {
		l, r := d.readLine(tx, &e)
		l = r.prune(l)
		verdicts := r.judge(l)
		for i, p := range r.provisions {
			step := Step{At: p.At, SIM: p.SIM, Event: p.Event, Reasons: [...]Reason{SIM: r.provisionReasons[i]}}
			if p.isCarried() {
				step.Event = ident.ListSIM
			}
			if p.Event != thinned && (p.Event != carried || p.SIM != 0) {
				steps = append(steps, step)
			}
		}
		for i, v := range verdicts {
			steps = append(steps, Step{At: l[i].at, Device: l[i].device, SIM: l[i].sim, Reasons: v.reasons})
		}
		return nil
	})
	slices.SortStableFunc(steps, func(a, b Step) int { return cmp.Compare(a.At, b.At) })
	return steps, err
}

// SwapsAfter returns the times of the line's swaps that are later than after, oldest first.
func (d *Detector) SwapsAfter(number ident.Number, kind Kind, after ident.Millis) ([]ident.Millis, error) {
	e := d.table.read(number)
	latest := e.change(kind)
	switch {
	case !latest.Swapped || latest.At <= after:
		return nil, nil
	case e.nextToLast().at <= after && !e.has(provisionedFlag): // Only the newest sighting is late enough to be one.
		return []ident.Millis{latest.At}, nil
	}
	steps, err := d.History(number)
	if err != nil {
		return nil, err
	}
	// These are read second, so that a swap which is cut meanwhile is in one of the two.
	times, err := d.cutSwapsAfter(number, kind, after)
	for _, step := range steps {
		if step.Reasons[kind].Swap() && step.At > after {
			times = append(times, step.At)
		}
	}
	times = slices.DeleteFunc(times, func(at ident.Millis) bool { return at >= latest.At })
	slices.Sort(times)
	return append(slices.Compact(times), latest.At), err
}
