package ident

import (
	"encoding/binary"
	"errors"
)

// A packed attach is its number, device, SIM and time (8 bytes each, little-endian) and its origin (1). If the
// origin has the extended bit, Unreadable (1), Event (1) and Arrived (8) follow. Format 1 has no extended attaches.
const (
	basicSize = 33
	// MaxPackedSize is the most bytes that Pack writes for one attach.
	MaxPackedSize = basicSize + 10

	extended = 0x80
)

var errPacked = errors.New("not a batch of packed attaches")

// IsBasic reports whether format 1 can hold all of the attach.
func (a *Attach) IsBasic() bool {
	return a.Number != 0 && a.Event == 0 && a.Origin <= Dated && a.Unreadable == 0 && a.Arrived == 0
}

// Pack encodes attaches for transport between swapd processes.
func Pack(attaches []Attach) []byte {
	out := make([]byte, 0, len(attaches)*basicSize)
	for _, a := range attaches {
		for _, field := range [...]uint64{uint64(a.Number), uint64(a.Device), uint64(a.SIM), uint64(a.Time)} {
			out = binary.LittleEndian.AppendUint64(out, field)
		}
		if a.IsBasic() {
			out = append(out, byte(a.Origin))
		} else {
			out = append(out, byte(a.Origin)|extended, byte(a.Unreadable), byte(a.Event))
			out = binary.LittleEndian.AppendUint64(out, uint64(a.Arrived))
		}
	}
	return out
}

// Unpack appends the attaches that Pack encoded.
func Unpack(attaches []Attach, packed []byte) ([]Attach, error) {
	for len(packed) >= basicSize {
		a := Attach{
			Number: Number(binary.LittleEndian.Uint64(packed)),
			Device: Device(binary.LittleEndian.Uint64(packed[8:])),
			SIM:    SIM(binary.LittleEndian.Uint64(packed[16:])),
			Time:   Millis(binary.LittleEndian.Uint64(packed[24:])),
			Origin: Origin(packed[32] &^ extended),
		}
		size := basicSize
		if packed[32]&extended != 0 {
			size = MaxPackedSize
			if len(packed) < size {
				break
			}
			a.Unreadable = Identifiers(packed[basicSize])
			a.Event = SIMEvent(packed[basicSize+1])
			a.Arrived = Millis(binary.LittleEndian.Uint64(packed[basicSize+2:]))
		}
		if !a.valid() {
			break
		}
		attaches = append(attaches, a)
		packed = packed[size:]
	}
	if len(packed) > 0 {
		return attaches, errPacked
	}
	return attaches, nil
}

func (a *Attach) valid() bool {
	const maxTime = 1 << 47
	namesLine := a.Number >= 1e4 && a.Number < 1e15 || a.Number == 0 && a.SIM != 0 && a.Event == 0
	identifiers := namesLine && a.Event <= ListSIM && a.Device < 1e14 && a.SIM < 2e15 && a.Unreadable <= IMEI|IMSI
	times := a.Time > 0 && a.Time < maxTime && a.Arrived >= 0 && a.Arrived < maxTime
	return identifiers && times && a.Origin < originCount && (a.Shows() != 0 || a.Origin == Rejected || a.Event == TerminateLine)
}
