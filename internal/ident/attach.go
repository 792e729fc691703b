package ident

// Attach says that a line was on the network with this device and SIM at this time. One of the two
// may be absent. So may the number, if the SIM is the operator's own. With an Event it is a provisioning record.
type Attach struct {
	Number Number `json:"msisdn,omitzero"`
	Device Device `json:"imei,omitzero"`
	SIM    SIM    `json:"imsi,omitzero"`
	Time   Millis `json:"time"`
	// Event is set for a provisioning record, which has no device.
	Event  SIMEvent `json:"event,omitzero"`
	Origin Origin   `json:"-"`
	// Unreadable names the identifiers that the record had, but as a placeholder or in a form that cannot be read.
	Unreadable Identifiers `json:"-"`
	// Arrived is when a record of a live feed reached swapd. For a baseline it is when its import began, which
	// tells the rows of one import from those of another.
	Arrived Millis `json:"-"`
}

// Identifiers is a set of the two identifiers that an attach can show.
type Identifiers uint8

// The identifiers.
const (
	IMEI Identifiers = 1 << iota
	IMSI
)

// Shows returns the identifiers that the attach has.
func (a *Attach) Shows() Identifiers {
	// Negating an identifier sets its top bit. A test for zero would be a branch, which a mixed feed makes unpredictable.
	return Identifiers(-a.Device>>63)*IMEI | Identifiers(-a.SIM>>63)*IMSI
}

// ReadIdentifiers sets the number, device and SIM of a blank attach from bare digits, as nearly every record has them. Any
// may be empty. It reports false for anything else, which the Parse functions may still take.
func (a *Attach) ReadIdentifiers(number, device, sim []byte) (ok bool) {
	if len(number) > 0 {
		if a.Number, ok = plainNumber(number); !ok {
			return false
		}
	}
	if len(device) > 0 {
		if a.Device, ok = plainDevice(device); !ok || a.Device == 0 {
			return false
		}
	}
	if len(sim) > 0 {
		if a.SIM, ok = plainSIM(sim); !ok || a.SIM == 0 {
			return false
		}
	}
	return true
}

// Origin says what kind of record an attach comes from, and so what it proves.
type Origin uint8

// The origins. Their values are a part of the format of a cluster's topics.
const (
	// Probed is from the network, and tells only that the association had begun by then.
	Probed Origin = iota
	// Baseline is an association whose start is unknown.
	Baseline
	// Dated is from an export of history, whose earliest row of an association is its start.
	Dated

	// Rejected is what could be read of a record that was rejected. It may have neither identifier.
	Rejected
	// Ongoing reports a session that began earlier, as a RADIUS Interim-Update does.
	Ongoing
	// Ended reports that a session is over, as a RADIUS Stop or a deregistration does.
	Ended

	originCount
)

// IsHint reports whether the record was not accepted as an attach. A hint matters only if it shows something that
// its line is not known to have.
func (o Origin) IsHint() bool { return o >= Rejected && o <= Ended }

// SIMEvent is what a provisioning record does to a line. Its values are a part of the stored formats.
type SIMEvent uint8

// The events.
const (
	// ReplaceSIM makes a SIM the line's only one.
	ReplaceSIM SIMEvent = 1 + iota
	AddSIM
	RemoveSIM
	// TerminateLine says that the number has ended or ported out.
	TerminateLine
	// ListSIM says that a SIM is on the line, and has been since some unknown time.
	ListSIM
)

func (e SIMEvent) String() string {
	return [...]string{"", "replace", "add", "remove", "terminate", "baseline"}[e]
}

// MarshalText writes the event's name.
func (e SIMEvent) MarshalText() ([]byte, error) { return []byte(e.String()), nil }
