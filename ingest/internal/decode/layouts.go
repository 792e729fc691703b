package decode

import "swapd/internal/ident"

// layouts is a hash table of the layouts that a source uses, keyed by a record's size and its first bytes. A full row replaces
// only its last layout, since those that were learned first are likely to be the most common.
type layouts struct {
	rows [1 << rowBits][]layout
	// misses counts the records that could have had a layout, and have fitted none.
	misses int
	room   window
	times  ident.TimeReader
}

const (
	rowBits       = 10
	layoutsPerRow = 8
	// Layouts are learned only after layoutsAfter records. A short request body would not repay learning them.
	layoutsAfter = 1000
	// freeLayoutMisses is how many misses are each learned from, before learning slows down.
	freeLayoutMisses = 500
)

func (l *layouts) rowOf(record *window, size int) *[]layout {
	const begin = 1<<32 - 1 // A brace, a quote and the start of the first key.
	key := record.wordAt(0)&begin | uint64(size)<<32
	return &l.rows[key*0x9e3779b97f4a7c15>>(64-rowBits)]
}

// find returns the layout that a record fits, or nil.
func (l *layouts) find(record *window, size int) *layout {
	row := *l.rowOf(record, size)
	for i := range row {
		if candidate := &row[i]; candidate.size == size && candidate.fits(record) {
			return candidate
		}
	}
	return nil
}

// decodeByLayout is Decode for a record that fits a layout, and is an attach with nothing wrong. It reports false, and adds
// nothing, for any other.
func (d *Decoder) decodeByLayout(b *Batch, record []byte, arrival Arrival) bool {
	if d.layouts == nil || len(record) >= maxLaidOut {
		return false
	}
	text := windowOn(record, &d.layouts.room)
	l := d.layouts.find(text, len(record))
	if l == nil {
		return false
	}
	a, number := b.next(arrival), text.textOf(l.fields[msisdn])
	var plain bool
	a.Time, plain = d.layouts.times.Read(text.textOf(l.fields[timestamp]))
	plain = plain && a.ReadIdentifiers(number, text.textOf(l.fields[imei]), text.textOf(l.fields[imsi]))
	if !plain || !d.Dialect.isAsWritten(a.Number, number) || !d.Dialect.isComplete(a, &arrival) {
		b.dropLast()
		return false
	}
	if l.fields[probe].length > 0 && a.Arrived != 0 {
		b.Probes.Count(text.textOf(l.fields[probe]), a, false, true)
	}
	return true
}

// learnLayout takes a record that fits a template, and was an attach in plain spellings with nothing wrong. RADIUS gets no
// layouts, since decodeByLayout does not read the status that says whether a record is an attach.
func (d *Decoder) learnLayout(record []byte) {
	if d.shapes.records < layoutsAfter || len(record) >= maxLaidOut || d.Dialect.format == "radius" {
		return
	}
	if d.layouts == nil {
		d.layouts = new(layouts)
	}
	l := d.layouts
	l.misses++
	if !isDueToLearn(l.misses, freeLayoutMisses) {
		return
	}
	if learned, ok := layoutOf(record); ok {
		row := l.rowOf(windowOn(record, &l.room), len(record))
		*row = append((*row)[:min(len(*row), layoutsPerRow-1)], learned)
	}
}
