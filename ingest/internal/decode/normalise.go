package decode

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

const (
	// maxAhead is how far a probe's clock may run ahead.
	maxAhead = 5 * time.Minute
	// earliest is the start of 1990, before any GSM network. An earlier time is a clock that was never set.
	earliest = ident.Millis(631152000000)
	// maxValue is far above any spelling of an identifier or a time.
	maxValue = 128
)

// rawAttach is a record's values as written.
type rawAttach struct {
	text [fieldCount][]byte
	// numeric says that the value was stored as a number, which cannot have leading zeros.
	numeric [fieldCount]bool
	// origin is Probed for an attach, and otherwise says why the record is skipped.
	origin ident.Origin
	// stray is set if a field is missing, and an unknown key looks like it. strayed names each identifier that is missing so.
	stray   *Problem
	strayed ident.Identifiers
	// faults holds what has already been found wrong with a field. Its text is then ignored.
	faults *[fieldCount]error
}

func (raw *rawAttach) setFault(f field, err error) {
	if raw.faults == nil {
		raw.faults = new([fieldCount]error)
	}
	raw.faults[f] = err
}

func (raw *rawAttach) hasNumericIdentifier() bool {
	return raw.numeric[msisdn] || raw.numeric[imei] || raw.numeric[imsi]
}

// errLostZero is like sheet.ErrRounded: the export has damaged the value, and the cure is a new export.
var errLostZero = errors.New("was stored as a number and has lost a leading zero: write it as text")

// add normalises a record into the batch. It reports whether that was an attach in plain spellings, with nothing wrong.
func (b *Batch) add(d *Dialect, raw *rawAttach, arrival Arrival) (ordinary bool) {
	switch {
	case d.format == "radius":
		raw.origin = accountingOrigin(raw.text[status])
	case d.IsProvisioning():
		raw.text[imei], raw.stray, raw.strayed = nil, nil, 0
	}
	read := b.next(arrival)
	plain := d.readPlain(read, raw)
	if plain && raw.origin == ident.Probed && raw.stray == nil && d.isComplete(read, &arrival) {
		b.countProbe(raw, read, false)
		return true
	}
	a := *read
	b.dropLast()
	var problem *Problem
	if !plain {
		a, problem = d.parseFields(raw)
		a.Arrived = arrival.Published
	}
	b.addUnusual(d, a, raw, problem, arrival)
	return false
}

// addUnusual is the rest of add, for a record that may have to be skipped, rejected or given another time. problem is the
// worst that its fields have.
func (b *Batch) addUnusual(d *Dialect, a ident.Attach, raw *rawAttach, problem *Problem, arrival Arrival) {
	if d.isRoamer(&a, raw) {
		b.Skipped++
		b.Roamers++
		return
	}
	a.Unreadable |= raw.strayed
	if problem == nil || problem.Partial {
		problem = cmp.Or(problem, raw.stray)
		problem = cmp.Or(d.checkComplete(&a, &arrival, problem), problem)
	}

	rejected := problem != nil && !problem.Partial
	b.countProbe(raw, &a, rejected)
	switch {
	case raw.origin != ident.Probed:
		b.Skipped++
		if a.Shows() != 0 {
			b.addHint(d, a, raw.origin, &arrival)
		}
		return
	case rejected:
		b.Problems = append(b.Problems, problem)
		b.addHint(d, a, ident.Rejected, &arrival)
		return
	case problem != nil:
		b.Problems = append(b.Problems, problem)
	}
	if a.Unreadable != 0 {
		b.Unidentified++
	}
	if !arrival.isPlausible(a.Time) { // A wrong clock must neither hide a swap nor date one in the future.
		if a.Time != 0 {
			b.Retimed++
		}
		a.Time = arrival.Fallback
	}
	b.Attaches = append(b.Attaches, a)
}

// readPlain is parseFields for the spellings that need no cleaning up. It reports whether the record has only those.
func (d *Dialect) readPlain(a *ident.Attach, raw *rawAttach) (plain bool) {
	if raw.faults != nil || raw.hasNumericIdentifier() || d.hasTBCD() || d.IsProvisioning() {
		return false
	}
	a.Time, plain = ident.PlainTime(raw.text[timestamp])
	return plain && a.ReadIdentifiers(raw.text[msisdn], raw.text[imei], raw.text[imsi]) && d.isAsWritten(a.Number, raw.text[msisdn])
}

// isAsWritten reports whether a number that was read from plain digits is what they seem to say.
func (d *Dialect) isAsWritten(number ident.Number, text []byte) bool {
	// A plus spares looking up the plan.
	return !looksSwapped(number) && (len(text) == 0 || text[0] == '+' || sheet.PlanOf(d.CountryCode).IsInternational(text))
}

// isComplete reports whether addUnusual would accept an attach as it is, if its record has nothing else wrong.
func (d *Dialect) isComplete(a *ident.Attach, arrival *Arrival) bool {
	return a.Shows() != 0 && arrival.isPlausible(a.Time) && (a.Number != 0 || d.canJoin(a))
}

// countProbe counts a record of a live feed that names its probe.
func (b *Batch) countProbe(raw *rawAttach, a *ident.Attach, rejected bool) {
	if len(raw.text[probe]) > 0 && a.Arrived != 0 {
		isAttach := raw.origin == ident.Probed
		b.Probes.Count(raw.text[probe], a, isAttach && rejected, isAttach && !rejected)
	}
}

// canJoin reports whether an attach's line can be found by its SIM.
func (d *Dialect) canJoin(a *ident.Attach) bool {
	return a.SIM != 0 && a.Event == 0 && a.SIM.In(d.Networks)
}

// isRoamer reports whether a record has no number, and a SIM of another network.
func (d *Dialect) isRoamer(a *ident.Attach, raw *rawAttach) bool {
	return a.Number == 0 && len(d.Networks) > 0 && a.SIM != 0 && a.Event == 0 && !d.canJoin(a) && len(bytes.TrimSpace(raw.text[msisdn])) == 0
}

// checkComplete returns the reason for rejecting a record whose fields have been read, or nil. partial is what is
// wrong with one of its fields, if anything.
func (d *Dialect) checkComplete(a *ident.Attach, arrival *Arrival, partial *Problem) *Problem {
	needsNumber := a.Number == 0 && !d.canJoin(a)
	switch {
	case a.Event != 0:
		if problem := checkProvision(a, partial); problem != nil {
			return problem
		}
	case partial != nil && (needsNumber && partial.Cause == Cause(fieldNames[msisdn]) || !needsNumber && a.Shows() == 0):
		return &Problem{Cause: partial.Cause, Reason: partial.Reason}
	case needsNumber && a.SIM != 0:
		return badField(msisdn, "msisdn is missing: set --imsi-prefix to find the line by its IMSI")
	case needsNumber:
		return badField(msisdn, "msisdn is missing")
	case a.Shows() == 0:
		return &Problem{Cause: CauseNoIdentifier, Reason: "the record has neither an imei nor an imsi, or only placeholders"}
	}
	switch {
	case arrival.Fallback != 0 || arrival.isPlausible(a.Time):
		return nil
	case partial != nil && partial.Cause == Cause(fieldNames[timestamp]):
		return &Problem{Cause: partial.Cause, Reason: partial.Reason}
	}
	return badField(timestamp, explainBadTime(a.Time))
}

// addHint keeps what could be read of a record that is no attach, if it names a line and comes from a live feed.
func (b *Batch) addHint(d *Dialect, a ident.Attach, origin ident.Origin, arrival *Arrival) {
	if a.Number == 0 && !d.canJoin(&a) || arrival.Published == 0 {
		return
	}
	a.Origin = origin
	// A rejected record's time is believed only if it is after its arrival: a doubt that is dated too early could be settled too soon.
	switch plausible := arrival.isPlausible(a.Time); {
	case origin == ident.Rejected && (!plausible || a.Time < arrival.Published):
		a.Time = arrival.Published
	case !plausible:
		a.Time = arrival.Fallback
	}
	b.Attaches = append(b.Attaches, a)
	b.Hints++
}

// parseFields reads every field that it can, and returns the worst problem. An identifier that cannot be read is
// only a partial one, unless an export has damaged it.
func (d *Dialect) parseFields(raw *rawAttach) (a ident.Attach, worst *Problem) {
	if isOtherIdentity(raw.text[msisdn]) {
		raw.text[msisdn] = nil
	}
	if d.IsProvisioning() {
		var err error
		if a.Event, err = parseEvent(raw.text[event]); err != nil {
			worst = badField(event, err.Error())
		}
	}
	for f := range probe {
		if f == imei && d.IsProvisioning() {
			continue
		}
		var err error
		if raw.faults != nil {
			err = raw.faults[f]
		}
		if err == nil {
			err = d.parse(&a, f, raw)
		}
		which := identifierOf[f]
		if which&^a.Shows() != 0 && (err != nil || len(bytes.TrimSpace(raw.text[f])) > 0) {
			a.Unreadable |= which
		}
		if err == nil {
			continue
		}
		problem := badField(f, err.Error())
		problem.Partial = which != 0 && !errors.Is(err, sheet.ErrRounded) && !errors.Is(err, errLostZero) && !errors.As(err, new(damagedError))
		if worst == nil || worst.Partial && !problem.Partial {
			worst = problem
		}
	}
	return a, worst
}

// otherIdentity matches what can stand where the number would, and is none: an external identifier (3GPP TS 29.571),
// an IMS identity that is derived from the IMSI (TS 23.003), or a MAC address.
var otherIdentity = regexp.MustCompile(`(?i)^(extid-|<?sips?:\d{14,15}@[^;]*\.3gppnetwork\.org>?$|([\da-f]{2}[-:]){5}[\da-f]{2}$)`)

func isOtherIdentity(text []byte) bool {
	return bytes.ContainsAny(text, "-:") && otherIdentity.Match(text)
}

var identifierOf = [fieldCount]ident.Identifiers{imei: ident.IMEI, imsi: ident.IMSI}

// explainBadTime says why a file's row is rejected for its time. Such a row cannot be dated at its arrival: that
// would turn old history into a swap, and into another one at each import.
func explainBadTime(at ident.Millis) string {
	switch {
	case at == 0:
		return "time is missing: add one, or import with --baseline if it is unknown when the associations began"
	case at < earliest:
		return "time is before 1990: if it is a spreadsheet's count of days, format the column as a date"
	}
	return "time is in the future: check --time-zone and --date-order"
}

func (d *Dialect) parse(a *ident.Attach, f field, raw *rawAttach) (err error) {
	text := raw.text[f]
	switch {
	case len(text) == 0:
		return nil
	case len(text) > maxValue:
		return errors.New(fieldNames[f] + " is longer than 128 bytes")
	case f == timestamp:
		a.Time, err = d.parseTime(sheet.Narrow(text))
		return err
	case d.tbcd[f]:
		text, err = fromTBCD(text)
		if f == msisdn {
			text = cutNumberType(text)
		}
	case len(text) > 2 && text[len(text)-2]|0x20 == 'f' && swappedFiller.Match(text):
		err = errSwapped
	default:
		text, err = sheet.WholeNumber(fromOctets(text))
	}
	if err != nil {
		return fmt.Errorf("%s %w", fieldNames[f], err)
	}
	if raw.numeric[f] && lostZero(f, text) {
		return fmt.Errorf("%s %w", fieldNames[f], errLostZero)
	}
	switch f {
	case msisdn:
		a.Number, err = sheet.ParseNumber(text, d.CountryCode)
		if looksSwapped(a.Number) && text[0] != '+' {
			a.Number, err = 0, fmt.Errorf("msisdn %w", errSwapped)
		}
	case imei:
		a.Device, err = ident.ParseDevice(text)
	default:
		a.SIM, err = ident.ParseSIM(text)
	}
	if err != nil && len(bytes.TrimSpace(text)) == 0 {
		return nil
	}
	return err
}

// lostZero reports whether digits that were stored as a number have lost a leading zero. No IMEI or IMSI starts
// with 1, but some start with 01 or 001.
func lostZero(f field, digits []byte) bool {
	return len(digits) > 0 && digits[0] == '1' && (f == imei && len(digits) < 16 || f == imsi && len(digits) < 15)
}

func (d *Dialect) parseTime(text []byte) (ident.Millis, error) {
	var t time.Time
	err := t.UnmarshalText(text)
	if err != nil {
		spelled := strings.TrimSpace(string(text))
		if spelled == "" {
			return 0, nil
		}
		if t, err = d.Times.Time(spelled); err != nil {
			return 0, errors.New("time " + err.Error())
		}
	}
	return ident.At(t), nil
}
