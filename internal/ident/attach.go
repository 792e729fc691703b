package ident

import (
	"encoding/binary"
	"errors"
)

// Attach says that a line was on the network with this device and SIM at this time. One of the two
// may be absent.
type Attach struct {
	Number Number `json:"msisdn"`
	Device Device `json:"imei,omitzero"`
	SIM    SIM    `json:"imsi,omitzero"`
	Time   Millis `json:"time"`
	Origin Origin `json:"-"`
}

// Origin says what an attach tells of the start of its association.
type Origin uint8

// The origins.
const (
	// Probed is from the network, and tells only that the association had begun by then.
	Probed Origin = iota
	// Baseline is an association whose start is unknown.
	Baseline
	// Dated is from an export of history, whose earliest row of an association is its start.
	Dated
)

// PackedSize is the length of one attach in the output of Pack.
const PackedSize = 33

var errPacked = errors.New("not a batch of packed attaches")

// Pack encodes attaches for transport between swapd processes.
func Pack(attaches []Attach) []byte {
	out := make([]byte, 0, len(attaches)*PackedSize)
	for _, a := range attaches {
		for _, field := range [...]uint64{uint64(a.Number), uint64(a.Device), uint64(a.SIM), uint64(a.Time)} {
			out = binary.LittleEndian.AppendUint64(out, field)
		}
		out = append(out, byte(a.Origin))
	}
	return out
}

// Unpack appends the attaches that Pack encoded.
func Unpack(attaches []Attach, packed []byte) ([]Attach, error) {
	if len(packed)%PackedSize != 0 {
		return attaches, errPacked
	}
	for ; len(packed) > 0; packed = packed[PackedSize:] {
		a := Attach{
			Number: Number(binary.LittleEndian.Uint64(packed)),
			Device: Device(binary.LittleEndian.Uint64(packed[8:])),
			SIM:    SIM(binary.LittleEndian.Uint64(packed[16:])),
			Time:   Millis(binary.LittleEndian.Uint64(packed[24:])),
			Origin: Origin(packed[32]),
		}
		if !a.valid() {
			return attaches, errPacked
		}
		attaches = append(attaches, a)
	}
	return attaches, nil
}

func (a Attach) valid() bool {
	return a.Number >= 1e4 && a.Number < 1e15 && a.Device < 1e14 && a.SIM < 2e15 &&
		(a.Device != 0 || a.SIM != 0) && a.Time > 0 && a.Time < 1<<47 && a.Origin <= Dated
}
